# MOVED TO rr_server.redis.permissions
from rr_server.redis.permissions import STILLS_TOPIC  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.permissions import _KEYS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.permissions import _CHANNELS  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.permissions import AclRequirements  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.permissions import _action  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.permissions import find_missing  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.permissions import _explain  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
