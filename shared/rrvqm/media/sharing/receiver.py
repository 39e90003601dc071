# MOVED TO rrvqm.media.sharing.multiplexes
from rrvqm.media.sharing.multiplexes import _RECHECK_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sharing.multiplexes import Receiver  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rrvqm.media.sharing.multiplexes import _hand_over  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
