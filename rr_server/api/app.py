"""Builds the ASGI application: the REST routes, the agents' websocket and the middleware."""

from importlib.metadata import version

from fastapi import Depends, FastAPI
from starlette.middleware.gzip import GZipMiddleware

from rr_server import dashboard
from rr_server.access.middleware import AccessMiddleware, declare_security
from rr_server.access.policy import AccessPolicy
from rr_server.api import (
    channels,
    estimate,
    incidents,
    journals,
    matches,
    metrics,
    problems,
    reports,
    rules,
    scores,
)
from rr_server.api.deps import require_store
from rr_server.ingest.endpoint import AgentEndpoint
from rr_server.services import Services

_MIN_GZIP_BYTES = 4096
"""Smaller responses are sent uncompressed, since the saving would not be worth the CPU time."""


def create_app(services: Services, agents: AgentEndpoint, access: AccessPolicy) -> FastAPI:
    # FastAPI's documentation pages are switched off because they load their scripts from a CDN.
    app = FastAPI(
        title="rrvqm",
        summary="In-service video quality, by the NTIA General Model.",
        version=version("rrvqm"),
        docs_url=None,
        redoc_url=None,
        dependencies=[Depends(problems.refuse_in_a_write)],
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.services = services
    for module in (channels, scores, journals, incidents, reports, rules, matches):
        app.include_router(module.router, dependencies=[Depends(require_store)])
    app.include_router(channels.stills_router, dependencies=[Depends(require_store)])
    for module in (estimate, metrics, dashboard):
        app.include_router(module.router)
    app.router.add_websocket_route("/v1/agent", agents.handle)

    schema = app.openapi()
    problems.declare_problems(schema)
    declare_security(schema)
    problems.answer_with_problems(app)
    app.add_middleware(problems.BodyLimit)
    app.add_middleware(problems.UnknownParameters, schema=schema)
    app.add_middleware(GZipMiddleware, minimum_size=_MIN_GZIP_BYTES, compresslevel=1)
    app.add_middleware(AccessMiddleware, access=access)
    return app
