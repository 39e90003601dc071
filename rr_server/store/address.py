# MOVED TO rr_server.redis.address
from rr_server.redis.address import _URL  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.address import Node  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.address import RedisAddress  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.address import redact  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.address import parse_address  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.address import _checked  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
