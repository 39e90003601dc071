"""The report's figures: the chart of the score over time, with a lane below it for each kind of
fault, and the pairs of pictures with their heat maps.

The chart stretches to any width. Its labels are HTML, so that they keep their size.
"""

import base64
import io
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from xml.etree.ElementTree import Element

import numpy as np
from PIL import Image

from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS, RATINGS
from rrvqm.offline.html_report.markup import Child, clock, section, tag
from rrvqm.offline.moments import Moment
from rrvqm.offline.review import Second
from rrvqm.session.cause import PACKET_LOSS

_MAX_COLUMNS = 1000
"""About a pixel each. In a longer video, a column shows the worst of its seconds."""
_MAX_TICKS = 6
"""More labels would touch on a phone."""
_TICK_STEPS_S = 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800

_Columns = Sequence[Sequence[Second]]

_HEAT_RAMP = np.array(
    [(87, 28, 110, 0), (188, 55, 84, 130), (247, 140, 30, 170), (252, 244, 160, 200)]
)
"""Red, green, blue and opacity, from no damage to the worst. `.heat-scale` in the style matches."""


def timeline(seconds: Sequence[Second], moments: Sequence[Moment]) -> Element:
    step = math.ceil(len(seconds) / _MAX_COLUMNS)
    columns = [seconds[first : first + step] for first in range(0, len(seconds), step)]
    length_s = len(seconds)
    scores = (vqm for second in seconds for vqm in (second.vqm, _rolling(second)) if vqm)
    top = max(1.0, math.ceil(max(scores, default=0.0) * 10) / 10)
    bands = list(_bands(top))
    drawing = tag(
        "svg",
        *(
            tag(f"rect.band.{name}", y=f"{top - end:g}", height=f"{end - start:g}", width="100%")
            for name, start, end in bands
        ),
        *(
            tag("rect.unmeasured", x=str(start_s), width=str(end_s - start_s), height="100%")
            for start_s, end_s in _runs(columns, _is_unmeasured)
        ),
        tag("path.own", d=_steps(columns, lambda second: second.vqm, top)),
        tag("path.rolling", d=_steps(columns, _rolling, top)),
        viewBox=f"0 0 {length_s} {top:g}",
        preserveAspectRatio="none",
        role="img",
        aria_label="VQM over time. Higher is worse.",
    )
    scale = (
        tag("span", f"{name} ", tag("b", f"{start:g}"), style=f"bottom:{start / top:.1%}")
        for name, start, _ in bands
    )
    marks = (
        tag("a", str(number), href=f"#moment-{number}", style=_at(moment.time_s, length_s))
        for number, moment in enumerate(moments, 1)
    )
    ticks = (tag("span", clock(time_s), style=_at(time_s, length_s)) for time_s in _ticks(length_s))
    chart = tag(
        "div.chart",
        *((tag("span.name", "worst"), tag("div.marks", *marks)) if moments else ()),
        tag("div.scale", *scale),
        drawing,
        *_lanes(columns, length_s),
        tag("span"),
        tag("div.ticks", *ticks),
    )
    legend = tag(
        "p.legend",
        tag("span.key.rolling", "VQM of the last 8 s"),
        tag("span.key.own", "VQM of each second alone"),
        tag("span", "Higher is worse. Times are those of the processed video."),
    )
    return section("Timeline", chart, legend)


def _rolling(second: Second) -> float | None:
    return None if second.rolling is None else second.rolling.vqm


def _is_unmeasured(second: Second) -> bool:
    return second.rolling is None


def _bands(top: float) -> Iterator[tuple[str, float, float]]:
    start = 0.0
    for limit, name in RATINGS:
        yield name, start, min(limit, top)
        start = limit


def _steps(columns: _Columns, value: Callable[[Second], float | None], top: float) -> str:
    """A path that is level through each column, and broken where there is no value."""
    path, is_joined = [], False
    for column in columns:
        found = [vqm for vqm in map(value, column) if vqm is not None]
        if found:
            move = "V" if is_joined else f"M{column[0].start_s} "
            path.append(f"{move}{top - max(found):.3f}h{len(column)}")
        is_joined = bool(found)
    return "".join(path)


def _runs(columns: _Columns, holds: Callable[[Second], bool]) -> Iterator[tuple[int, int]]:
    """The start and end of each run of columns in which a condition holds for any second."""
    for is_held, group in groupby(columns, lambda column: any(map(holds, column))):
        if is_held:
            run = list(group)
            yield run[0][0].start_s, run[-1][-1].start_s + 1


def _faults(second: Second) -> list[str]:
    names = [name.replace("_", " ") for name in second.events]
    if _is_unmeasured(second):
        return [*names, "not measured"]
    if second.rolling and second.rolling.audio and second.rolling.audio.is_out_of_step:
        names.append("lip-sync")
    return [*names, PACKET_LOSS] if second.cause == PACKET_LOSS else names


def _lanes(columns: _Columns, length_s: int) -> Iterator[Element]:
    def lane(name: str) -> Iterator[Element]:
        for start_s, end_s in _runs(columns, lambda second: name in _faults(second)):
            style = f"{_at(start_s, length_s)};width:{(end_s - start_s) / length_s:.2%}"
            yield tag("i", style=style, title=f"{name}: {clock(start_s)} to {clock(end_s)}")

    for name in sorted({name for column in columns for one in column for name in _faults(one)}):
        yield tag("span.name", name)
        yield tag("div.lane.unmeasured" if name == "not measured" else "div.lane", *lane(name))


def _ticks(length_s: int) -> range:
    steps_s = (*_TICK_STEPS_S, 3600 * math.ceil(length_s / 3600 / _MAX_TICKS))
    return range(0, length_s + 1, next(step for step in steps_s if length_s <= step * _MAX_TICKS))


def _at(time_s: float, length_s: int) -> str:
    return f"left:{time_s / length_s:.2%}"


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
