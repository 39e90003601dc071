"""Whether alerts reach the webhooks and Alertmanagers of the configuration file."""

from fastapi import APIRouter

from rr_server.api.deps import ServicesDep
from rr_server.api.models import Page
from rr_server.models.alerts import Destination

router = APIRouter(prefix="/v1", tags=["events and alerts"])


@router.get("/destinations")
async def list_destinations(services: ServicesDep) -> Page[Destination]:
    """No part of a destination's URL is shown, as it may hold a secret."""
    return Page(items=await services.notifier.destinations(), next=None)
