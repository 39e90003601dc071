"""The scope that each route requires.

It follows from the HTTP method, so a new route is protected without being listed here.
"""

import re
from typing import Any

from rr_server.access.scopes import RequiredScope

_PUBLIC_PATHS = frozenset({"/", "/healthz", "/readyz", "/openapi.json"})
_PUBLIC_FOLDER = "/static/"
_OPERATOR_REQUESTS = re.compile(
    r"POST /v1/incidents/[^/]+/ack|POST /v1/silences|DELETE /v1/silences/[^/]+"
)
"""The changes that someone on shift makes. None of them alters what is measured or recorded."""
_REFUSALS = {
    "401": "No token, or one that is unknown or revoked",
    "403": "The token lacks the scope, or the request came from another site",
}


def required_scope(method: str, path: str) -> RequiredScope | None:
    """Returns None for the public routes: the probes, the schema and the dashboard's files."""
    if method.upper() not in ("GET", "HEAD", "OPTIONS"):
        return "operator" if _OPERATOR_REQUESTS.fullmatch(f"{method.upper()} {path}") else "admin"
    if path in _PUBLIC_PATHS or path.startswith(_PUBLIC_FOLDER):
        return None
    return "read"


def declare_security(schema: dict[str, Any]) -> dict[str, Any]:
    """Adds each operation's scope and its 401 and 403 responses to an OpenAPI document.

    The document is changed in place, and also returned.
    """
    components = schema.setdefault("components", {})
    components["securitySchemes"] = {
        "token": {"type": "http", "scheme": "bearer", "description": "From `rrvqm token create`"}
    }
    problem = {"type": "object"}
    if "Problem" in components.get("schemas", {}):
        problem = {"$ref": "#/components/schemas/Problem"}
    for path, operations in schema.get("paths", {}).items():
        for method, operation in operations.items():
            need = required_scope(method, path)
            if need is None:
                continue
            operation["security"] = [{"token": [need]}]
            for status, description in _REFUSALS.items():
                operation.setdefault("responses", {})[status] = {
                    "description": description,
                    "content": {"application/problem+json": {"schema": problem}},
                }
    return schema
