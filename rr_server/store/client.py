# MOVED TO rr_server.redis.client
from rr_server.redis.client import LUA_NOW  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.client import LUA_LEASE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.client import Argument  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.client import Script  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.client import HOLD  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.client import Store  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
