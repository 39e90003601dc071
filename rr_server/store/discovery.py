# MOVED TO rr_server.redis.topology
from rr_server.redis.topology import Location  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.topology import FailoverPending  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.topology import Discovery  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.topology import _choose  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
