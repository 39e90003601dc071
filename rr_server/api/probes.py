"""For supervisors and load balancers."""

from http import HTTPStatus

from fastapi import APIRouter, HTTPException

from rr_server.api.deps import ServicesDep
from rr_server.api.models import Health

router = APIRouter(tags=["probes"])


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def healthz() -> Health:
    """The process is alive, whatever Redis is doing."""
    return Health()


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz")
async def readyz(services: ServicesDep) -> Health:
    """The kernels are compiled, all of Redis takes writes, and the server is not stopping."""
    if services.not_ready_reason:
        raise HTTPException(HTTPStatus.SERVICE_UNAVAILABLE, services.not_ready_reason)
    return Health()
