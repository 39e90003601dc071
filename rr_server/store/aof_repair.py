# MOVED TO rr_server.redis.embedded
from rr_server.redis.embedded import _check  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
