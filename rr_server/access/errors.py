# MOVED TO rr_server.access.policy
from rr_server.access.policy import AccessError  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.policy import TokenError  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
