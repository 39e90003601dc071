# MOVED TO rr_server.api.journals
from rr_server.api.journals import MAX_STREAMS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.journals import Kind  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.journals import _PING_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.journals import stream  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.api.journals import _frames  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
