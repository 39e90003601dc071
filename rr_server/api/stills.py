"""The routes that serve the latest still of a source or a receiver."""

from email.utils import formatdate
from typing import Any

from fastapi import APIRouter, Response

from rr_server.api.deps import PathName, ServicesDep, not_found
from rr_server.services import Services
from rr_server.store.stills import KEEP_STILL_S, why_not_kept
from rr_server.subject import Subject

router = APIRouter(prefix="/v1/channels", tags=["stills"])

_MEDIA_TYPE = "image/jpeg"
_HEADERS = {
    # The bytes are an agent's, so a browser must take them for nothing but a picture.
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "Cache-Control": "no-store",
}
JPEG_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {"content": {_MEDIA_TYPE: {"schema": {"type": "string", "format": "binary"}}}}
}


@router.get("/{channel}/source/still", response_class=Response, responses=JPEG_RESPONSES)
async def get_source_still(channel: PathName, services: ServicesDep) -> Response:
    """Returns the source's latest still, as a JPEG."""
    return await _still(Subject(channel), f"source of channel {channel}", services)


@router.get(
    "/{channel}/receivers/{receiver}/still", response_class=Response, responses=JPEG_RESPONSES
)
async def get_receiver_still(
    channel: PathName, receiver: PathName, services: ServicesDep
) -> Response:
    """Returns the receiver's latest still, as a JPEG."""
    subject = Subject(channel, receiver)
    return await _still(subject, f"receiver {subject}", services)


async def _still(subject: Subject, name: str, services: Services) -> Response:
    if (mode := await services.stills.mode(subject)) is None:
        raise not_found(name)
    # A receiver that is not connected may have a still from before its source chose otherwise.
    if problem := why_not_kept(mode, await services.stills.mode(Subject(subject.channel))):
        raise not_found(f"still of the {name}: {problem}")
    if (still := await services.stills.latest(subject)) is None:
        raise not_found(f"still of the {name}: none has come in the last {KEEP_STILL_S} s")
    response = jpeg_response(still.jpeg)
    response.headers["Last-Modified"] = formatdate(still.time_s, usegmt=True)
    return response


def jpeg_response(jpeg: bytes) -> Response:
    return Response(jpeg, media_type=_MEDIA_TYPE, headers=_HEADERS)
