"""Presenting a DASH manifest as a master playlist, and each representation as a media playlist.

The URL of such a media playlist is the manifest's, with a fragment that names the representation.
"""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from urllib.parse import urldefrag

from rrvqm.errors import InputError
from rrvqm.media.dash import manifest
from rrvqm.media.dash.manifest import (
    EARLY_SEGMENTS,
    MAX_SEGMENTS,
    Entry,
    Manifest,
    Period,
    Read,
    Representation,
    entries_of,
    header_of,
    offset_s,
)
from rrvqm.media.hls.playlist import (
    WHOLE,
    AudioRendition,
    Playlist,
    Rendition,
    Segment,
    UnplayableError,
    target_duration_s,
)
from rrvqm.media.rendition_names import by_name, pixels_named, pixels_of

_MAX_MISSING_SEGMENTS = 4
"""How many of the latest segments that the clock predicts are looked for. If none of them exists,
the sender has stopped. More would allow for a later sender, at more requests during an outage.
"""
_ROUNDING_S = 2e-3
"""A segment that overlaps a period, or overhangs it, by no more than this does not do so."""
_VIDEO, _AUDIO = "video", "audio"


@dataclass(frozen=True, slots=True)
class Origin:
    """The server of a manifest. Its functions raise InputError."""

    times_s: Sequence[float]
    """What its Unix time may be, the likeliest first."""
    read: Read
    probe: Callable[[str], None]
    """Asks once whether there is a file at a URL."""


def parse(content: bytes, url: str, track: str, origin: Origin) -> Playlist:
    """The media playlist of `track`, which is the fragment of its URL, or else the master playlist.

    Raises InputError if `origin.read` does, and ValueError, with the reason, for a manifest that
    cannot be played.
    """
    try:
        document = manifest.parse(content, url)
        kind, _, name = track.partition("=")
        url = urldefrag(document.location or url).url
        if kind not in (_VIDEO, _AUDIO):
            return _master(document, url)
        playlist = _media(document, kind, name, origin)
        return replace(playlist, moved_to=document.location and f"{url}#{track}")
    except UnplayableError:
        raise
    except (ValueError, SyntaxError, LookupError, ArithmeticError, struct.error):
        raise ValueError("its manifest is malformed") from None


def _master(document: Manifest, url: str) -> Playlist:
    """It lists the representations of all the periods, since the current one may be an advert."""
    videos: dict[str, Representation] = {}
    tracks: dict[str, Representation] = {}
    for period in document.periods:
        videos, tracks = _joined(videos, by_name(period.videos)), _joined(tracks, _tracks(period))
    audio = tuple(
        AudioRendition(one.listing, f"{url}#{_AUDIO}={name}") for name, one in tracks.items()
    )
    renditions = tuple(
        Rendition(f"{url}#{_VIDEO}={name}", one.size, one.bandwidth_bps, audio)
        for name, one in videos.items()
    )
    return Playlist(renditions, (), target_duration_s(None), document.live_since_s is None)


def _joined(
    earlier: dict[str, Representation], later: dict[str, Representation]
) -> dict[str, Representation]:
    return earlier | {name: one for name, one in later.items() if name not in earlier}


def _tracks(period: Period) -> dict[str, Representation]:
    """The audio tracks, named by their language, their purpose and their place among their like."""
    kinds = [one.listing.language + "+" * one.listing.is_supplementary for one in period.audio]
    return {
        f"{kinds[at]}.{kinds[:at].count(kinds[at])}": one for at, one in enumerate(period.audio)
    }


def _media(document: Manifest, kind: str, name: str, origin: Origin) -> Playlist:
    """Goes by the first of the server's possible times at which there is something to play."""

    def at(now_s: float) -> Playlist:
        listed = _listed(document, kind, name, now_s, origin.read)
        segment_s = target_duration_s(max(entry.duration_s for _, entry in listed))
        return Playlist((), _published(listed, origin), segment_s, document.live_since_s is None)

    for now_s in origin.times_s[:-1]:
        with suppress(UnplayableError):
            return at(now_s)
    return at(origin.times_s[-1])


def _listed(
    document: Manifest, kind: str, name: str, now_s: float, read: Read
) -> list[tuple[Segment, Entry]]:
    """The segments of all the periods. There is at least one, and no moment is in two of them."""
    listed: list[tuple[Segment, Entry]] = []
    since_s = document.live_since_s
    for period in document.periods:
        chosen = _video(period, name) if kind == _VIDEO else _audio(period, name)
        if chosen is None:
            continue
        elapsed_s = None if since_s is None else now_s - since_s - period.start_s
        # Packagers round the duration of the whole down, and nothing follows the last period.
        end_s = math.inf if period is document.periods[-1] else period.duration_s
        own = list(_inside(chosen, period, end_s, entries_of(chosen, period, elapsed_s, read)))
        if listed and own and _is_shared(listed[-1][0], own[0][0], offset_s(chosen)):
            (first, entry), (rest, _) = listed.pop(), own.pop(0)
            listed.append((_showing(first, entry, first.shown_s[0], rest.shown_s[1]), entry))
        listed += own
        if len(listed) > MAX_SEGMENTS:
            raise UnplayableError(f"its manifest has over {MAX_SEGMENTS} segments")
    if not listed:
        raise UnplayableError("its manifest has no segments" + ("" if since_s is None else " yet"))
    return listed


def _inside(
    chosen: Representation, period: Period, end_s: float, entries: Sequence[Entry]
) -> Iterator[tuple[Segment, Entry]]:
    """The segments that overlap the period, each trimmed to it."""
    header, shift_s = header_of(chosen), offset_s(period.videos[0]) - offset_s(chosen)
    for entry in entries:
        from_s, until_s = -entry.start_s, end_s - entry.start_s
        if until_s <= _ROUNDING_S or from_s > max(entry.duration_s - _ROUNDING_S, 0):
            continue
        segment = Segment(
            entry.sequence,
            entry.resource,
            entry.duration_s,
            header=header,
            period_start_s=period.start_s,
            shift_s=shift_s,
        )
        from_s = from_s if from_s > _ROUNDING_S else WHOLE[0]
        until_s = until_s if until_s < entry.duration_s - _ROUNDING_S else WHOLE[1]
        yield _showing(segment, entry, from_s, until_s), entry


def _showing(segment: Segment, entry: Entry, from_s: float, until_s: float) -> Segment:
    if (from_s, until_s) == segment.shown_s:
        return segment
    duration_s = min(until_s, entry.duration_s) - from_s
    return replace(segment, duration_s=duration_s, shown_s=(from_s, until_s))


def _is_shared(last: Segment, first: Segment, zero_s: float) -> bool:
    """True if a period, whose timestamps begin at `zero_s`, carries on in the last one's segment.

    That segment is then played in one piece. A period that repeated it would begin at 0.
    """
    return last.resource == first.resource and last.shown_s[1] < math.inf and zero_s > 0


def _video(period: Period, name: str) -> Representation:
    """The one of that name, or else the nearest in size, as when an advert has another ladder."""
    ladder, pixels = by_name(period.videos), pixels_named(name)
    nearest = min(ladder.values(), key=lambda one: abs((pixels_of(one) or 0) - pixels))
    return ladder.get(name, nearest)


def _audio(period: Period, name: str) -> Representation | None:
    """The one of that name, or else the main one."""
    main = max(period.audio, key=lambda one: one.listing.is_main, default=None)
    return _tracks(period).get(name, main)


def _published(listed: Sequence[tuple[Segment, Entry]], origin: Origin) -> tuple[Segment, ...]:
    """Leaves out the last segments if they are not due, or the sender is late or has stopped.

    If too few are due to start playing, the sender's clock may be fast, so some more are tried.
    """
    due = sum(entry.is_due for _, entry in listed)
    cause = ""
    for count in range(max(due, min(EARLY_SEGMENTS, len(listed))), 0, -1)[:_MAX_MISSING_SEGMENTS]:
        last, entry = listed[count - 1]
        try:
            if entry.is_predicted:
                origin.probe(last.resource.url)
        except InputError as error:
            cause = str(error).partition(": ")[2]
        else:
            return tuple(segment for segment, _ in listed[:count])
    raise UnplayableError(f"its latest segment {cause}")
