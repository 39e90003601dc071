"""The report's pairs of pictures, and the heat map that can be laid over them."""

import base64
import io
from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS
from rrvqm.offline.html_report.markup import Child, clock, section, tag
from rrvqm.offline.moments import Moment
from rrvqm.offline.seconds import Second

_HEAT_RAMP = np.array(
    [(87, 28, 110, 0), (188, 55, 84, 130), (247, 140, 30, 170), (252, 244, 160, 200)]
)
"""Red, green, blue and opacity, from no damage to the worst. `.heat-scale` in the style matches."""


def worst_moments(moments: Sequence[Moment], seconds: Sequence[Second]) -> Element | None:
    if not moments:
        return None
    note = (
        "Each pair shows the same frame. The received picture has its geometry undone, and keeps "
        "its own brightness."
    )
    pairs = (_moment(number, moment, seconds) for number, moment in enumerate(moments, 1))
    return section("Worst moments", tag("p.muted", note), *pairs)


def first_pictures(pictures: Sequence[bytes]) -> Element | None:
    if not pictures:
        return None
    source, received = pictures
    return section(
        "First frames",
        tag("p.muted", "These are not aligned. They show what each video begins with."),
        tag("div.pair", _figure("Source", source), _figure("Received", received)),
    )


def _moment(number: int, moment: Moment, seconds: Sequence[Second]) -> Element:
    second = seconds[moment.second]
    words = [f"source frame {moment.source_frame}"]
    if second.vqm is not None:
        words.append(f"VQM {second.vqm:.2f} in this second")
    words += dict.fromkeys(
        name.replace("_", " ") for name in (second.fault, *second.events) if name
    )
    heat = tag("img.heat", src=_address("png", _heat_map(moment.damage)), alt="Heat map")
    switch = f"heat-{number}"
    return tag(
        "article.moment",
        tag("h3", tag("span.number", str(number)), f" At {clock(moment.time_s, 2)}"),
        tag("p", " · ".join(words)),
        tag("input", type="checkbox", id=switch),
        tag("label", "Heat map", **{"for": switch}),
        tag("span.heat-legend", "slight", tag("span.heat-scale"), "severe"),
        tag(
            "div.pair", _figure("Source", moment.source), _figure("Received", moment.received, heat)
        ),
        id=f"moment-{number}",
    )


def _figure(name: str, jpeg: bytes, overlay: Child = None) -> Element:
    picture = tag("img", src=_address("jpeg", jpeg), alt=f"{name} picture")
    return tag("figure", tag("div.frame", picture, overlay), tag("figcaption", name))


def _heat_map(damage: bytes) -> bytes:
    """A PNG with a pixel for each cell. The browser stretches it."""
    cells = np.frombuffer(damage, np.uint8).reshape(DAMAGE_ROWS, DAMAGE_COLUMNS)
    levels = np.linspace(0, 255, len(_HEAT_RAMP))
    pixels = np.dstack([np.interp(cells, levels, channel) for channel in _HEAT_RAMP.T])
    coded = io.BytesIO()
    Image.fromarray(pixels.round().astype(np.uint8)).save(coded, "PNG")
    return coded.getvalue()


def _address(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
