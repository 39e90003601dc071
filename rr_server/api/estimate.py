"""The route to the parametric models, which predict quality from a bit rate. It needs no Redis."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, Field

from rr_server.api.answers import answer, model_of
from rrvqm.arguments import parse_bitrate
from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_FPS
from rrvqm.parametric import estimate as query
from rrvqm.parametric.curves import Codec, Motion
from rrvqm.parametric.estimate import Encoding, Estimate, Model

router = APIRouter(tags=["estimate"])


class EstimateQuery(BaseModel):
    codec: Codec
    format: str = Field(max_length=20, description="sd, vga, cif, qcif, or WIDTHxHEIGHT.")
    fps: float = Field(25, ge=1, le=MAX_FPS)
    bitrate: str | None = Field(None, max_length=40, description="Bit/s, such as 500k or 2M.")
    target_mos: float | None = Field(
        None, description="Instead of bitrate: find the bit rate that reaches this MOS."
    )
    motion: Motion | None = None
    sad: float | None = Field(None, description="SAD per pixel, instead of motion.")
    v4: float | None = Field(None, description="With v5, a fitted curve instead of motion.")
    v5: float | None = None
    model: Model = "g1070-2010"


@router.get("/v1/estimate", response_model=model_of(Estimate))
def estimate(asked: Annotated[EstimateQuery, Query()]) -> Response:
    """Returns the quality to expect at a bit rate, or the lowest bit rate that reaches a MOS."""
    content = query.choose_content(asked.motion, asked.sad, asked.v4, asked.v5)
    if content is None:
        raise SettingError("give motion, sad, or v4 and v5")
    video = query.at_rate(query.parse_format(asked.format), asked.fps)
    bitrate_bps = None if asked.bitrate is None else parse_bitrate(asked.bitrate, "bitrate")
    encoding = Encoding(asked.codec, video, content, asked.model)
    return answer(query.answer(encoding, bitrate_bps, asked.target_mos))
