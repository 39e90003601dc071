"""The routes that serve the latest still of a source or a receiver."""

from email.utils import formatdate
from typing import Any

from fastapi import APIRouter, Response

from rr_server.api.deps import PathName, ServicesDep, not_found
from rr_server.services import Services
from rr_server.store.stills import KEEP_STILL_S
from rr_server.subject import Subject
from rrvqm.wire.stills import StillsMode

router = APIRouter(prefix="/v1/channels", tags=["stills"])

_MEDIA_TYPE = "image/jpeg"
_HEADERS = {
    # The bytes are an agent's, so a browser must take them for nothing but a picture.
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "Cache-Control": "no-store",
}
_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"content": {_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}}
}
_WHY_NONE: dict[StillsMode, str] = {
    "calibration": "runs with --stills calibration",
    "off": "runs with --stills off, or is of a release without stills",
}


@router.get("/{channel}/source/still", response_class=Response, responses=_RESPONSES)
async def get_source_still(channel: PathName, services: ServicesDep) -> Response:
    """Returns the source's latest still, as a JPEG."""
    return await _still(Subject(channel), f"source of channel {channel}", services)


@router.get("/{channel}/receivers/{receiver}/still", response_class=Response, responses=_RESPONSES)
async def get_receiver_still(
    channel: PathName, receiver: PathName, services: ServicesDep
) -> Response:
    """Returns the receiver's latest still, as a JPEG."""
    subject = Subject(channel, receiver)
    return await _still(subject, f"receiver {subject}", services)


async def _still(subject: Subject, name: str, services: Services) -> Response:
    if (mode := await services.stills.mode(subject)) is None:
        raise not_found(name)
    if mode != "keep":
        raise not_found(f"still of the {name}: its agent {_WHY_NONE[mode]}")
    # A receiver that is not connected may have a still from before its source chose otherwise.
    if (
        subject.receiver
        and (mode := await services.stills.mode(Subject(subject.channel))) != "keep"
    ):
        cause = f"its source {_WHY_NONE[mode]}" if mode else "its channel has no source"
        raise not_found(f"still of the {name}: {cause}")
    if (still := await services.stills.latest(subject)) is None:
        raise not_found(f"still of the {name}: none has come in the last {KEEP_STILL_S} s")
    headers = _HEADERS | {"Last-Modified": formatdate(still.time_s, usegmt=True)}
    return Response(still.jpeg, media_type=_MEDIA_TYPE, headers=headers)
