"""The route that shows whether alerts are reaching the webhooks and Alertmanagers."""

from fastapi import APIRouter

from rr_server.api.deps import ServicesDep
from rr_server.api.models import Page
from rr_server.models.alerts import Destination

router = APIRouter(prefix="/v1", tags=["events and alerts"])


@router.get("/destinations")
async def list_destinations(services: ServicesDep) -> Page[Destination]:
    """Lists each destination's delivery status. URLs are left out, as they may hold secrets."""
    return Page(items=await services.notifier.destinations(), next=None)
