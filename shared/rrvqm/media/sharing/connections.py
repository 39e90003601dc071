# MOVED TO rrvqm.media.sharing.multiplexes
from rrvqm.media.sharing.multiplexes import Connection  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
