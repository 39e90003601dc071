# MOVED TO rr_server.system
from rr_server.system import BACKLOG  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.system import bind  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
