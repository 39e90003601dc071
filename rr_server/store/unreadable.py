# MOVED TO rr_server.redis.unreadable
from rr_server.redis.unreadable import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.unreadable import readable  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.unreadable import _log  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
