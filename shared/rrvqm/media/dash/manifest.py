"""Parsing a DASH manifest (MPD) into its periods and their representations."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from urllib.parse import urljoin
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from rrvqm.media.hls.playlist import UnplayableError
from rrvqm.media.sound.choice import Listing, language_tag

_NUMBER = r"(\d+(?:\.\d*)?)"
_DURATION = re.compile(
    rf"P(?:0+Y)?(?:0+M)?(?:{_NUMBER}D)?(?:T(?:{_NUMBER}H)?(?:{_NUMBER}M)?(?:{_NUMBER}S)?)?"
)
_UNITS_S = 86400, 3600, 60, 1
_ADDRESSING = ("SegmentTemplate", "SegmentList", "SegmentBase")
_SUPPLEMENTARY_ROLES = ("description", "commentary", "enhanced-audio-intelligibility")
_SUPPLEMENTARY_PURPOSES = ("1", "2")
"""In TV-Anytime's AudioPurposeCS, which DVB uses: for the visually and the hearing impaired."""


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
