# MOVED TO rr_server.redis.topology
from rr_server.redis.topology import Sentinels  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
