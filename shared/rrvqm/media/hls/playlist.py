"""Parsing an HLS playlist, and choosing among its renditions."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from urllib.parse import parse_qsl, urljoin, urlsplit

import m3u8

from rrvqm.media.rendition_names import by_name, pixels_of
from rrvqm.media.sound.track import Listing, language_tag

MAX_PLAYLIST_BYTES = 16 << 20
"""The largest playlist that is read. It holds a day of one-second segments with long names."""
WHOLE = 0.0, math.inf
"""The span of a segment of which all is shown."""
_DEFAULT_SEGMENT_S = 6.0
"""The target duration of a playlist that states none. It is a common choice among packagers."""
_SEGMENT_LIMITS_S = 1.0, 60.0
"""The target duration is clamped to these, or polling would be too fast or a loss noticed late."""
_AUDIO_CODECS = ("mp4a", "ac-3", "ec-3", "ac-4", "opus", "flac", "alac", "mp3")
_ATTRIBUTE = re.compile(r'[:,]\s*([A-Z-]+)=("[^"]*"|[^,]*)')
_VARIABLE = re.compile(r"\{\$([\w-]+)\}")


class UnplayableError(ValueError):
    """The playlist or manifest is well formed, and cannot be played. The message says why."""


@dataclass(frozen=True, slots=True)
class Resource:
    """A URL, or a byte range of one."""

    url: str
    start: int | None = None
    length: int | None = None


@dataclass(frozen=True, slots=True)
class Segment:
    sequence: int
    """It rises through the playlist, or through a DASH period."""
    resource: Resource
    duration_s: float
    discontinuity: bool = False
    is_gap: bool = False
    header: Resource | None = None
    """The initialization section that must be read before this segment."""
    key_url: str | None = None
    iv: bytes = b""
    period_start_s: float = 0.0
    """When its DASH period begins. Each period has its own timestamps and initialization."""
    shift_s: float = 0.0
    """What to add to the timestamps of DASH audio, to put them on the video's clock."""
    shown_s: tuple[float, float] = WHOLE
    """The span of it that is inside its DASH period, counted from its own start."""

    @property
    def place(self) -> tuple[float, int]:
        """Orders the segments of one stream, whichever reload listed them."""
        return self.period_start_s, self.sequence

    def shares_header_with(self, other: "Segment | None") -> bool:
        own = self.header, self.period_start_s
        return other is not None and own == (other.header, other.period_start_s)


@dataclass(frozen=True, slots=True)
class AudioRendition:
    listing: Listing
    url: str | None
    """None if its sound is in the video's own segments."""


@dataclass(frozen=True, slots=True)
class Rendition:
    url: str
    size: tuple[int, int] | None
    bandwidth_bps: int
    audio: tuple[AudioRendition, ...] = ()
    """The audio renditions that go with it, the default one first."""
    is_sound_only: bool = False
    """True if the playlist names its codecs, and all of them are for audio."""


@dataclass(frozen=True, slots=True)
class Playlist:
    renditions: tuple[Rendition, ...]
    """Only a master playlist has these, and it has no segments."""
    segments: tuple[Segment, ...]
    segment_s: float
    """The target duration of a segment."""
    has_end: bool
    variables: dict[str, str] = field(default_factory=dict, repr=False)
    moved_to: str | None = None
    """Where it asks to be reloaded from."""


def parse(content: bytes, url: str, importable: Mapping[str, str]) -> Playlist:
    """`importable` has the variables of its master playlist.

    Raises ValueError, with the reason, for a playlist that cannot be played.
    """
    variables: dict[str, str] = {}
    lines = map(str.strip, content.decode("utf-8-sig", errors="replace").splitlines())
    try:
        text = "\n".join(_with_usable_keys(_substituted(lines, url, importable, variables)))
        document = m3u8.loads(text)
        renditions = tuple(_rendition(entry, document, url) for entry in document.playlists)
        segments = _segments(document, url)
    except UnplayableError:
        raise
    except (KeyError, TypeError, IndexError, ValueError, OverflowError, m3u8.ParseError):
        raise ValueError("its playlist is malformed") from None
    has_end = document.is_endlist or document.playlist_type == "vod"
    segment_s = target_duration_s(document.target_duration)
    return Playlist(renditions, segments, segment_s, has_end, variables)


def target_duration_s(stated_s: float | None) -> float:
    shortest_s, longest_s = _SEGMENT_LIMITS_S
    return min(max(stated_s or _DEFAULT_SEGMENT_S, shortest_s), longest_s)


def largest(
    renditions: Sequence[Rendition], measure: Callable[[Rendition], int | None]
) -> list[Rendition]:
    """The rendition with the most pixels, then the highest bandwidth, followed by any backups of
    it.

    `measure` is called for a rendition that states no size. It returns the pixels in a frame, 0 if
    there is no video, or None if it cannot tell.
    """
    sizes = {r: pixels_of(r) or measure(r) for r in renditions}
    videos = [r for r in renditions if sizes[r] != 0] or list(renditions)
    all_known = all(sizes[r] for r in videos)
    ranks = {r: (sizes[r] if all_known else 0, r.bandwidth_bps) for r in videos}
    return [r for r in videos if ranks[r] == max(ranks.values())]


def named(renditions: Sequence[Rendition]) -> dict[str, Rendition]:
    """By name, those that may have video. One listed for several audio groups counts once."""
    videos: dict[str, Rendition] = {}
    for one in renditions:
        if not one.is_sound_only:
            videos.setdefault(one.url, one)
    return by_name(videos.values())


def _substituted(
    lines: Iterable[str], url: str, importable: Mapping[str, str], variables: dict[str, str]
) -> Iterator[str]:
    """The lines with values in place of variables. What EXT-X-DEFINE defines joins `variables`."""
    # A '+' in a query is not a space here, since the value is only percent-decoded.
    query = dict(parse_qsl(urlsplit(url).query.replace("+", "%2B")))
    room = MAX_PLAYLIST_BYTES

    def value_of(name: str, known: Mapping[str, str]) -> str:
        nonlocal room
        if name not in known:
            raise UnplayableError(f"its playlist's variable {name!r:.40} has no value")
        if (room := room - len(known[name])) < 0:
            raise ValueError("its variables would fill the memory")
        return known[name]

    for line in lines:
        if "{$" in line and (line.startswith("#EXT-X-") or not line.startswith("#")):
            line = _VARIABLE.sub(lambda match: value_of(match[1], variables), line)
        if line.startswith("#EXT-X-DEFINE:"):
            stated = _attributes(line)
            if name := stated.get("IMPORT"):
                variables[name] = value_of(name, importable)
            elif name := stated.get("QUERYPARAM"):
                variables[name] = value_of(name, query)
            else:
                variables[stated["NAME"]] = stated["VALUE"]
        yield line


def _with_usable_keys(lines: Iterable[str]) -> Iterator[str]:
    """Leaves out the key of a DRM system wherever a plain key, which applies beside it, will do."""
    has_plain_key = False
    for line in lines:
        if line.startswith("#EXT-X-KEY:"):
            stated = _attributes(line)
            is_encrypted = stated["METHOD"] != "NONE"
            if stated.get("KEYFORMAT", "identity") == "identity" or not is_encrypted:
                has_plain_key = is_encrypted
            elif has_plain_key:
                continue
            else:
                line = '#EXT-X-KEY:METHOD=DRM,URI=""'  # A plain key may still follow.
        yield line


def _attributes(tag: str) -> dict[str, str]:
    return {name: value.strip('"') for name, value in _ATTRIBUTE.findall(tag)}


def _rendition(entry: m3u8.Playlist, master: m3u8.M3U8, url: str) -> Rendition:
    size, codecs = entry.stream_info.resolution, entry.stream_info.codecs or ""
    size = size if size and min(size) > 0 else None
    is_sound_only = all(
        name.strip().lower().startswith(_AUDIO_CODECS) for name in codecs.split(",")
    )
    audio = _audio_group(entry, master.media, url)
    if audio and not any(one.listing.is_main for one in audio):
        # The same video is then listed again, with the group of the main sound.
        twins = (one for one in master.playlists if one.uri == entry.uri and one is not entry)
        audio += tuple(one for twin in twins for one in _audio_group(twin, master.media, url))
    return Rendition(
        urljoin(url, entry.uri), size, entry.stream_info.bandwidth or 0, audio, is_sound_only
    )


def _audio_group(
    entry: m3u8.Playlist, media: Sequence[m3u8.Media], url: str
) -> tuple[AudioRendition, ...]:
    group = [m for m in media if m.type == "AUDIO" and m.group_id == entry.stream_info.audio]
    return tuple(
        AudioRendition(
            Listing(
                language_tag(one.language),
                is_supplementary="public.accessibility." in (one.characteristics or ""),
            ),
            one.uri and urljoin(url, one.uri),
        )
        for one in sorted(group, key=lambda one: one.default != "YES")
    )


def _segments(document: m3u8.M3U8, url: str) -> tuple[Segment, ...]:
    segments: list[Segment] = []
    end = 0
    # The last entry of a low-latency playlist may have only parts so far.
    whole = (entry for entry in document.segments if entry.uri)
    for sequence, entry in enumerate(whole, document.media_sequence or 0):
        resource = _resource(urljoin(url, entry.uri), entry.byterange, end)
        end = (resource.start or 0) + (resource.length or 0)
        section, key = entry.init_section, entry.key
        is_encrypted = key is not None and key.method != "NONE"
        if is_encrypted and key.method != "AES-128":
            raise UnplayableError("its segments are under DRM, or use a cipher other than AES-128")
        segments.append(
            Segment(
                sequence,
                resource,
                entry.duration or 0.0,
                entry.discontinuity,
                bool(entry.gap_tag),
                _resource(urljoin(url, section.uri), section.byterange, 0) if section else None,
                urljoin(url, key.uri) if is_encrypted else None,
                (int(key.iv, 16) if is_encrypted and key.iv else sequence).to_bytes(16),
            )
        )
    return tuple(segments)


def _resource(url: str, byte_range: str | None, usual_start: int) -> Resource:
    if not byte_range:
        return Resource(url)
    length, _, start = byte_range.partition("@")
    return Resource(url, int(start or usual_start), int(length))
