# MOVED TO rr_server.redis.pubsub
from rr_server.redis.pubsub import _PING_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.pubsub import Subscription  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
