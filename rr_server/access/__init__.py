"""Access control: bearer tokens, their scopes, and the checks on a server that has no tokens."""

from rr_server.access.errors import AccessError
from rr_server.access.middleware import AccessMiddleware, authorize_agent, token_name
from rr_server.access.policy import AccessPolicy
from rr_server.access.routes import declare_security

__all__ = [
    "AccessError",
    "AccessMiddleware",
    "AccessPolicy",
    "authorize_agent",
    "declare_security",
    "token_name",
]
