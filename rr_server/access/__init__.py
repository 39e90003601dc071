"""Who may talk to the server: bearer tokens, their scopes, and the rules for a local server."""

from rr_server.access.errors import AccessError
from rr_server.access.gate import Gate
from rr_server.access.guard import Guard, authorize_agent
from rr_server.access.routes import declare_security

__all__ = ["AccessError", "Gate", "Guard", "authorize_agent", "declare_security"]
