# MOVED TO rr_server.redis.failover
from rr_server.redis.failover import RedisHandle  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
