# MOVED TO rr_server.redis.errors
from rr_server.redis.errors import TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.errors import REDIS_FAILURES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.errors import is_read_only  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.errors import is_denied  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.errors import is_transient  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.errors import describe  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
