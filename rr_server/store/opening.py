# MOVED TO rr_server.redis.opening
from rr_server.redis.opening import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.opening import _RETRY_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.opening import open_store  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.opening import open_server_store  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.opening import _check  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.opening import _connect  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
