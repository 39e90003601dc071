"""The liveness and readiness probes, for supervisors and load balancers."""

from http import HTTPStatus

from fastapi import APIRouter, HTTPException

from rr_server.api.deps import ServicesDep
from rr_server.api.models import Health

router = APIRouter(tags=["probes"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> Health:
    """Succeeds while the process is alive, even if Redis is down."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def readyz(services: ServicesDep) -> Health:
    """Succeeds if the server has warmed up, is not stopping, and can write to all of Redis."""
    if services.not_ready_reason:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, services.not_ready_reason)
    return Health()
