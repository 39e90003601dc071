# MOVED TO rr_server.redis.keys
from rr_server.redis.keys import LAYOUT  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import CLOCK  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import INDEX  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import DUE  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import RULES  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import POLICY_REVISION  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import prefix  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import subject_of  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import state  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import scores  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import minutes  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import timeline  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import still  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.redis.keys import topic  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
