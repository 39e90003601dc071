# MOVED TO rr_server.redis.timekeeper
from rr_server.redis.timekeeper import logger  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.timekeeper import SYNC_S  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.timekeeper import _READ  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.timekeeper import _Kept  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.timekeeper import _decode  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.timekeeper import Timekeeper  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
