"""Parsing a DASH manifest (MPD) into its periods, their representations, and their segments."""

import math
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import urljoin
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rrvqm.media.hls.playlist import Resource, UnplayableError
from rrvqm.media.sound.track import Listing, language_tag

_NUMBER = r"(\d+(?:\.\d*)?)"
_DURATION = re.compile(
    rf"P(?:0+Y)?(?:0+M)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_UNITS_S = 86400, 3600, 60, 1
_ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_SUPPLEMENTARY_ROLES = ("description", "commentary", "enhanced-audio-intelligibility")
_SUPPLEMENTARY_PURPOSES = ("1", "2")
"""In TV-Anytime's AudioPurposeCS, which DVB uses: for the visually and the hearing impaired."""

MAX_SEGMENTS = 200_000
"""The most that a stream on demand may have. It is over two days of one-second segments."""
_LIVE_SEGMENTS = 64
"""Only the latest of a live period are listed, since a player is never further behind."""
EARLY_SEGMENTS = 3
"""How many of a live period are listed before they are due, in case the sender's clock is fast."""
_MAX_INDEX_BYTES = 1 << 20
"""A segment index has at most 65,535 entries of 12 bytes."""
_IDENTIFIER = re.compile(r"\$(?:(\w+)(?:%0(\d{1,2})d)?)?\$")
_ROUNDING = 1e-3
"""The share of a segment by which a period's duration, or the time, may be rounded."""
Read = Callable[[Resource], bytes]
"""Fetches a byte range. Raises InputError."""


@dataclass(frozen=True, slots=True)
class Representation:
    id: str
    size: tuple[int, int] | None
    bandwidth_bps: int
    listing: Listing
    base_url: str
    addressing: Element
    """Its SegmentTemplate, SegmentList or SegmentBase, with all that it inherits."""


@dataclass(frozen=True, slots=True)
class Period:
    start_s: float
    duration_s: float
    """Infinite if its end is not known yet."""
    videos: tuple[Representation, ...]
    audio: tuple[Representation, ...]
    """The best representation of each audio track, the main track first."""


@dataclass(frozen=True, slots=True)
class Manifest:
    periods: tuple[Period, ...]
    """Those that have video. There is at least one."""
    live_since_s: float | None
    """When a live stream's timeline began, in Unix time. None if it is on demand."""
    location: str | None
    """Where a live manifest asks to be reloaded from."""


def parse(content: bytes, url: str) -> Manifest:
    """Raises `UnplayableError`, or ValueError or SyntaxError if the manifest is malformed."""
    root = _document(content)
    elements = root.findall("Period")
    periods = [
        _period([root, element], start_s, duration_s, url)
        for element, start_s, duration_s in _spans(root, elements)
    ]
    if not any(period.videos for period in periods):
        is_protected = root.find(".//ContentProtection") is not None
        raise UnplayableError("its video is encrypted" if is_protected else "has no video stream")
    live_since_s = location = None
    if root.get("type") == "dynamic":
        since = datetime.fromisoformat(root.get("availabilityStartTime", "1970-01-01").strip())
        live_since_s = since.replace(tzinfo=since.tzinfo or UTC).timestamp()
        if moved := root.findtext("Location", "").strip():
            location = urljoin(url, moved)
    return Manifest(tuple(period for period in periods if period.videos), live_since_s, location)


class _TreeWithoutEntities(ElementTree.TreeBuilder):
    def doctype(self, name: str, pubid: str | None, system: str | None) -> None:
        raise ValueError("a manifest needs no DTD, and its entities could fill the memory")


def _document(content: bytes) -> Element:
    """The tree, with no namespaces in its tags."""
    parser = ElementTree.XMLParser(target=_TreeWithoutEntities())
    root = ElementTree.fromstring(content.lstrip(), parser)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def _spans(root: Element, periods: list[Element]) -> Iterator[tuple[Element, float, float]]:
    """Each period with its start and its duration. One that is only announced has no start yet."""
    end_s = 0.0
    for period, following in zip(periods, [*periods[1:], None], strict=False):
        start_s = _seconds(period.get("start"), end_s)
        if math.isinf(start_s):
            return
        limit = (
            root.get("mediaPresentationDuration") if following is None else following.get("start")
        )
        end_s = min(start_s + _seconds(period.get("duration")), _seconds(limit))
        yield period, start_s, end_s - start_s


def _seconds(duration: str | None, otherwise_s: float = math.inf) -> float:
    if duration is None:
        return otherwise_s
    if (match := _DURATION.fullmatch(duration.strip())) is None:
        raise ValueError("not a duration")
    return sum(float(n or 0) * unit_s for n, unit_s in zip(match.groups(), _UNITS_S, strict=True))


def _period(above: list[Element], start_s: float, duration_s: float, url: str) -> Period:
    videos: list[Representation] = []
    audio: list[Representation] = []
    for track in sorted(above[-1].findall("AdaptationSet"), key=lambda one: not _is_main(one)):
        found: dict[str, list[Representation]] = {"video": videos, "audio": []}
        for element in track.findall("Representation"):
            stated = track.attrib | element.attrib
            kind = stated.get("contentType") or stated.get("mimeType", "").partition("/")[0]
            if kind in found and _is_playable(track) and _is_playable(element):
                found[kind].append(_representation([*above, track, element], stated, url))
        audio += sorted(found["audio"], key=lambda one: one.bandwidth_bps)[-1:]
    return Period(start_s, duration_s, tuple(videos), tuple(audio))


def _is_main(track: Element) -> bool:
    return track.find("Role[@value='main']") is not None


def _is_supplementary(track: Element) -> bool:
    """True for audio description and the like, even if it also has the role `main`."""
    for one in (*track.iter("Role"), *track.iter("Accessibility")):
        is_purpose = "AudioPurposeCS" in one.get("schemeIdUri", "")
        if one.get("value") in (_SUPPLEMENTARY_PURPOSES if is_purpose else _SUPPLEMENTARY_ROLES):
            return True
    return False


def _is_playable(element: Element) -> bool:
    """False if it is encrypted, or holds only the few frames that a player shows as it winds."""
    properties = element.findall("EssentialProperty")
    is_trick_mode = any("trickmode" in one.get("schemeIdUri", "") for one in properties)
    return not is_trick_mode and element.find("ContentProtection") is None


def _representation(levels: Sequence[Element], stated: dict[str, str], url: str) -> Representation:
    """`levels` are the elements from the root down to the representation's own."""
    for level in levels:
        url = urljoin(url, level.findtext("BaseURL", "").strip())
    width, height = int(stated.get("width", 0)), int(stated.get("height", 0))
    return Representation(
        stated.get("id", ""),
        (width, height) if min(width, height) > 0 else None,
        int(stated.get("bandwidth", 0)),
        Listing(language_tag(stated.get("lang")), is_supplementary=_is_supplementary(levels[-2])),
        url,
        _inherited([one for level in levels for one in level if one.tag in _ADDRESSING]),
    )


def _inherited(elements: Sequence[Element]) -> Element:
    """One element, in which the attributes and children of each replace those before it."""
    merged = Element(elements[-1].tag if elements else "SegmentBase")
    for element in elements:
        merged.attrib |= element.attrib
        replaced = {child.tag for child in element}
        merged[:] = [*(child for child in merged if child.tag not in replaced), *element]
    return merged


@dataclass(frozen=True, slots=True)
class Entry:
    """One segment. Its times count from the start of its period."""

    sequence: int
    """It rises through the period, and stays the same when a live manifest drops earlier ones."""
    resource: Resource
    start_s: float
    duration_s: float
    is_predicted: bool = False
    """True if only the clock says that it exists by now."""
    is_due: bool = True
    """False if it ends in the future. A live manifest may list it ahead of time."""


@dataclass(frozen=True, slots=True)
class _Run:
    """Segments of one duration that follow each other. Times are in the timescale's ticks."""

    index: int
    start: int
    duration: int
    count: int
    is_open: bool
    """True if the manifest does not say how many there are."""

    def ended_by(self, time: float) -> int:
        return min(max(math.floor((time - self.start) / self.duration + _ROUNDING), 0), self.count)


def header_of(representation: Representation) -> Resource | None:
    """The initialization segment, unless each segment has its own."""
    addressing = representation.addressing
    if (template := addressing.get("initialization")) is not None:
        return Resource(_filled(template, representation, {}))
    if addressing.tag == "SegmentBase":
        index = _resource(representation, None, addressing.get("indexRange"))
        return Resource(index.url, 0, index.start) if index.start else None
    if (element := addressing.find("Initialization")) is not None:
        return _resource(representation, element.get("sourceURL"), element.get("range"))
    return None


def offset_s(representation: Representation) -> float:
    """The timestamp that the representation has at the start of its period."""
    addressing = representation.addressing
    return int(addressing.get("presentationTimeOffset", 0)) / int(addressing.get("timescale", 1))


def entries_of(
    representation: Representation, period: Period, elapsed_s: float | None, read: Read
) -> list[Entry]:
    """`elapsed_s` is how long ago a live period began, and is None on demand."""
    addressing = representation.addressing
    if addressing.tag == "SegmentBase":
        return _in_one_file(representation, period, read)
    listed = addressing.findall("SegmentURL")
    timescale, first = int(addressing.get("timescale", 1)), int(addressing.get("startNumber", 1))
    has_timeline = addressing.find("SegmentTimeline") is not None
    runs = list(_runs(addressing, period.duration_s, elapsed_s, len(listed)))
    total = sum(run.count for run in runs)
    if elapsed_s is None and total > MAX_SEGMENTS:
        raise UnplayableError(f"its manifest has over {MAX_SEGMENTS} segments")
    entries, zero_s = [], offset_s(representation)
    due, wanted = total, range(total)
    if elapsed_s is not None:
        due = sum(run.ended_by((zero_s + elapsed_s) * timescale) for run in runs)
        wanted = range(due - _LIVE_SEGMENTS, due + EARLY_SEGMENTS)
    for run in runs:
        for index in range(max(run.index, wanted.start), min(run.index + run.count, wanted.stop)):
            start = run.start + (index - run.index) * run.duration
            if addressing.tag == "SegmentTemplate":
                values = {"Number": first + index, "Time": start}
                resource = Resource(_filled(addressing.attrib["media"], representation, values))
            elif index < len(listed):
                one = listed[index]
                resource = _resource(representation, one.get("media"), one.get("mediaRange"))
            else:
                break
            times_s = start / timescale - zero_s, run.duration / timescale
            is_predicted = elapsed_s is not None and (run.is_open or due < total)
            # A list with no timeline has only its start number to say how many it has dropped.
            sequence = start if has_timeline else first + index
            entries.append(Entry(sequence, resource, *times_s, is_predicted, index < due))
    return entries


def _runs(
    addressing: Element, period_s: float, elapsed_s: float | None, listed: int
) -> Iterator[_Run]:
    timescale = int(addressing.get("timescale", 1))
    zero = int(addressing.get("presentationTimeOffset", 0))
    steps = [step.attrib for step in addressing.findall("SegmentTimeline/S")]
    if addressing.find("SegmentTimeline") is None:
        duration = addressing.get("duration") or str(round(period_s * timescale))
        first = zero + int(addressing.get("eptDelta", 0))
        steps = [{"t": str(first), "d": duration, "r": str(listed - 1)}]
    index = start = 0
    for step, following in zip(steps, [*steps[1:], {}], strict=False):
        start, length, repeats = int(step.get("t", start)), int(step["d"]), int(step.get("r", 0))
        if length <= 0:
            raise ValueError("a segment has no duration")
        count = repeats + 1
        if repeats < 0:
            end = int(following["t"]) if "t" in following else zero + period_s * timescale
            fitting = (end - start) / length - _ROUNDING
            if elapsed_s is not None:
                fitting = min(fitting, (zero + elapsed_s * timescale - start) // length)
            count = max(math.ceil(fitting), 0)
        yield _Run(index, start, length, count, repeats < 0)
        index, start = index + count, start + count * length


def _in_one_file(representation: Representation, period: Period, read: Read) -> list[Entry]:
    """The parts that an MP4's segment index lists, or else all the file after its header."""
    index = _resource(representation, None, representation.addressing.get("indexRange"))
    whole = [Entry(0, Resource(index.url, index.start or None), 0.0, _known(period.duration_s))]
    if index.start is None or not 0 < (index.length or 0) <= _MAX_INDEX_BYTES:
        return whole
    box = read(index)
    if box[4:8] != b"sidx":
        return whole
    # The layout is that of ISO/IEC 14496-12, section 8.16.3.
    layout = struct.Struct(">I12xIQQ2xH" if box[8] else ">I12xIII2xH")
    size, timescale, earliest, gap, count = layout.unpack_from(box)
    entries, at, start_s = [], index.start + size + gap, 0.0
    if zero_s := offset_s(representation):
        start_s = earliest / timescale - zero_s
    for length, ticks, _ in struct.iter_unpack(">III", box[layout.size :][: 12 * count]):
        if length >> 31:
            return whole  # It refers to further indexes.
        entries.append(Entry(at, Resource(index.url, at, length), start_s, ticks / timescale))
        at, start_s = at + length, start_s + ticks / timescale
    # A file may have an index before each fragment, and then the first does not list them all.
    return entries if count > 1 else whole


def _known(duration_s: float) -> float:
    return duration_s if math.isfinite(duration_s) else 0.0


def _resource(representation: Representation, url: str | None, span: str | None) -> Resource:
    url = urljoin(representation.base_url, url or "")
    if not span:
        return Resource(url)
    first, _, last = span.partition("-")
    return Resource(url, int(first), int(last) - int(first) + 1 if last else None)


def _filled(template: str, representation: Representation, values: dict[str, int]) -> str:
    known = {"RepresentationID": representation.id, "Bandwidth": representation.bandwidth_bps}

    def value(match: re.Match[str]) -> str:
        return str((known | values)[match[1]]).zfill(int(match[2] or 0)) if match[1] else "$"

    return urljoin(representation.base_url, _IDENTIFIER.sub(value, template))
