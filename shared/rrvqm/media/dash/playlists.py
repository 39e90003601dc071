"""Presenting a DASH manifest as a master playlist, and each representation as a media playlist.

The URL of such a media playlist is the manifest's, with a fragment that names the representation.
"""

import struct
from collections.abc import Sequence
from urllib.parse import urldefrag

from rrvqm.errors import InputError
from rrvqm.media.dash import manifest
from rrvqm.media.dash.manifest import Manifest, Period, Representation, UnplayableError
from rrvqm.media.dash.segments import MAX_SEGMENTS, Read, entries_of, header_of, offset_s
from rrvqm.media.hls.playlist import (
    AudioRendition,
    Playlist,
    Rendition,
    Resource,
    Segment,
    target_duration_s,
)
from rrvqm.media.rendition_names import by_name, pixels_named, pixels_of
from rrvqm.media.sound.choice import Listing

_MAX_MISSING_SEGMENTS = 4
"""How many of the latest segments that the clock predicts are looked for. If none of them exists,
the sender has stopped. More would allow for a later sender, at more requests during an outage.
"""
_VIDEO, _AUDIO = "video", "audio"


def parse(content: bytes, url: str, track: str, now_s: float, read: Read) -> Playlist:
    """The media playlist of `track`, which is the fragment of its URL, or else the master playlist.

    `now_s` is the server's Unix time. Raises InputError if `read` does, and ValueError, with the
    reason, for a manifest that cannot be played.
    """
    try:
        document = manifest.parse(content, url)
        kind, _, name = track.partition("=")
        if kind not in (_VIDEO, _AUDIO):
            return _master(document, urldefrag(url).url)
        return _media(document, kind, name, now_s, read)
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
        AudioRendition(Listing(one.language), f"{url}#{_AUDIO}={name}")
        for name, one in tracks.items()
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
    """The audio tracks, named by their language and their place among those of that language."""
    languages = [one.language for one in period.audio]
    return {
        f"{one.language}.{languages[:at].count(one.language)}": one
        for at, one in enumerate(period.audio)
    }


def _media(document: Manifest, kind: str, name: str, now_s: float, read: Read) -> Playlist:
    segments: list[Segment] = []
    predicted, since_s = set(), document.live_since_s
    for period in document.periods:
        chosen = _video(period, name) if kind == _VIDEO else _audio(period, name)
        if chosen is None:
            continue
        elapsed_s = None if since_s is None else now_s - since_s - period.start_s
        header = header_of(chosen)
        shift_s = offset_s(period.videos[0]) - offset_s(chosen)
        for entry in entries_of(chosen, period, elapsed_s, read):
            if entry.start_s >= period.duration_s and period is not document.periods[-1]:
                break
            # Numbers may start again in each period, so the time in milliseconds gives the order.
            sequence = round(1000 * (period.start_s + entry.start_s))
            segments.append(
                Segment(
                    sequence,
                    entry.resource,
                    entry.duration_s,
                    header=header,
                    period_start_s=period.start_s,
                    shift_s=shift_s,
                )
            )
            if entry.is_predicted:
                predicted.add(sequence)
        if len(segments) > MAX_SEGMENTS:
            raise UnplayableError(f"its manifest has over {MAX_SEGMENTS} segments")
    if not segments:
        raise UnplayableError("its manifest has no segments" + ("" if since_s is None else " yet"))
    segment_s = target_duration_s(max(one.duration_s for one in segments))
    return Playlist((), _published(segments, predicted, read), segment_s, since_s is None)


def _video(period: Period, name: str) -> Representation:
    """The one of that name, or else the nearest in size, as when an advert has another ladder."""
    ladder, pixels = by_name(period.videos), pixels_named(name)
    nearest = min(ladder.values(), key=lambda one: abs((pixels_of(one) or 0) - pixels))
    return ladder.get(name, nearest)


def _audio(period: Period, name: str) -> Representation | None:
    return _tracks(period).get(name) or next(iter(period.audio), None)


def _published(segments: Sequence[Segment], predicted: set[int], read: Read) -> tuple[Segment, ...]:
    """Leaves out the last segments if the sender has not made them yet, or has stopped."""
    cause = ""
    for count in range(len(segments), 0, -1)[:_MAX_MISSING_SEGMENTS]:
        last = segments[count - 1]
        try:
            if last.sequence in predicted:
                read(Resource(last.resource.url, 0, 1))
        except InputError as error:
            cause = str(error).partition(": ")[2]
        else:
            return tuple(segments[:count])
    raise UnplayableError(f"its latest segment {cause}")
