# MOVED TO rrvqm.media.sharing.multiplexes
from rrvqm.media.sharing.multiplexes import MAX_QUEUE_BYTES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sharing.multiplexes import Subscription  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
