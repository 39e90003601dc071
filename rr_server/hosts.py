# MOVED TO rr_server.system
from rr_server.system import host_name  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.system import is_loopback  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
