# MOVED TO rr_server.redis.embedded
from rr_server.redis.embedded import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import NO_HOME  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import _STOP_TIMEOUT_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import _POLL_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import _OPTIONS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import running_url  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import similar_data_dir  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import run  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import server_binary  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import _is_listening  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.embedded import _url  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
