"""Access control. The `middleware` applies the `policy` to each caller, whose scopes come from one
of the `tokens` in the `token_store`."""

from rr_server.access.policy import AccessError  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.policy import AccessPolicy  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.middleware import AccessMiddleware  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.middleware import authorize_agent  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.middleware import token_name  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
from rr_server.access.middleware import declare_security  # noqa: E402, E501, F401 # isort: skip # fmt: skip # MOVED
