# MOVED TO rr_server.stills
from rr_server.stills import _MAX_ORDERS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.stills import _decoder  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.stills import ChannelStills  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.stills import StillRelay  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
