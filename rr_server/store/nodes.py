# MOVED TO rr_server.redis.topology
from rr_server.redis.topology import node_client  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.topology import keeping_cancellation  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.topology import close  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
