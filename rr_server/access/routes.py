# MOVED TO rr_server.access.middleware
from rr_server.access.middleware import declare_security  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
