"""Playing one rendition of an HLS stream: following its playlist, and reading its segments."""

import io
import time
from collections.abc import Iterable, Iterator
from functools import partial
from urllib.parse import urlsplit

import av

from rrvqm.errors import InputError
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import STREAM_STOPPED, AmbiguousInputError
from rrvqm.media.hls.fetcher import Fetcher
from rrvqm.media.hls.playlist import WHOLE, Playlist, Rendition, Segment, largest, named
from rrvqm.media.network.web import UntrustedError
from rrvqm.media.parts import Boundary, PartReader, Trim
from rrvqm.media.rendition_names import advice

_LIVE_START_SEGMENTS = 3
"""RFC 8216 has a player start this far from the end of a live playlist."""
_START_WAIT_SEGMENTS = 2
"""A new stream with only one segment is given this many target durations to add a second. With no
segment buffered, the first one that came late would be a freeze.
"""
_MAX_START_WAIT_S = 15.0
"""The limit on that wait, so that long segments do not make opening the input time out."""
_RELOADS_PER_SEGMENT = 2
"""RFC 8216 has a player reload an unchanged playlist after half a target duration."""
_MAX_STALE_SEGMENTS = 2
"""A cache may well serve a playlist that lacks this many of the latest segments."""
_IDLE_INTERVAL_S = 0.1
"""While it waits to reload, the reader yields this often so that its caller can stop it."""

_PROBE_BYTES = 1 << 20
"""How much of a segment is read to find its picture size."""
_MAX_FAILED_SEGMENTS = 5
"""After this many failed segments in a row, the stream is unreadable and not merely damaged."""


class SegmentFollower:
    """Unless `reload` is set, a playlist without an end tag is taken to end at its last segment."""

    def __init__(
        self, fetcher: Fetcher, url: str, first: Playlist, diagnostics: Diagnostics, reload: bool
    ) -> None:
        self._fetcher, self._url, self._diagnostics = fetcher, url, diagnostics
        self.furthest = first
        """The playlist that has reached furthest."""
        self.has_ended = first.has_end or not reload
        """True if the playlist will get no more segments."""

    def segments(self, extra: int = 0) -> Iterator[Segment | None]:
        """Yields the segments to play, and None while it waits for a live playlist to grow.

        A live playlist is joined `extra` segments earlier than usual, and is left when its sender
        starts again.
        """
        latest, segment_s = self.furthest, self.furthest.segment_s
        if self.has_ended:
            yield from self._buffered(latest.segments)
            return
        self._fetcher.patience.expects_late_files = True
        played: Segment | None = None
        start_s = time.monotonic() + min(_START_WAIT_SEGMENTS * segment_s, _MAX_START_WAIT_S)
        while True:
            reload_s = time.monotonic() + segment_s / _RELOADS_PER_SEGMENT
            if played is not None:
                new = _after(played, latest)
            elif len(latest.segments) > 1 or latest.has_end or time.monotonic() >= start_s:
                yield from latest.segments[-_LIVE_START_SEGMENTS - extra : -_LIVE_START_SEGMENTS]
                new = latest.segments[-_LIVE_START_SEGMENTS:]
            else:
                new = ()
            yield from self._buffered(new)
            played = new[-1] if new else played
            if latest.has_end:
                self.has_ended = True
                return
            while (wait_s := reload_s - time.monotonic()) > 0:
                time.sleep(min(wait_s, _IDLE_INTERVAL_S))
                yield None
            yield None
            self._url = latest.moved_to or self._url
            try:
                earlier, latest = latest, self._fetcher.playlist(self._url)
            except InputError as error:
                # The player's buffer outlasts a few failed reloads.
                self._diagnostics.warn_of_error("playlist", "its playlist was not reloaded", error)
                continue
            self._diagnostics.clear_warning("playlist")
            if has_restarted(self.furthest, latest, earlier):
                return
            if not self.furthest.segments or _after(self.furthest.segments[-1], latest):
                self.furthest = latest

    def _buffered(self, segments: tuple[Segment, ...]) -> Iterator[Segment]:
        for segment in segments:
            yield segment
            self._fetcher.patience.buffer(segment.duration_s, time.monotonic())


def has_restarted(furthest: Playlist, latest: Playlist, earlier: Playlist | None = None) -> bool:
    """True if `latest` has gone back because its sender has begun to number its segments again.

    Otherwise it is a cache's old copy. `earlier` is the playlist of the reload before it.
    """
    if not latest.segments or not (lost := len(_after(latest.segments[-1], furthest))):
        return False
    names = {one.place: _name(one) for one in furthest.segments}
    if lost == len(names) or any(names.get(s.place, _name(s)) != _name(s) for s in latest.segments):
        return True
    if lost > _MAX_STALE_SEGMENTS and lost >= len(latest.segments):
        return True
    # A stream that was still young has restarted if it is seen to grow from its start again.
    is_growing = earlier is not None and 0 < len(earlier.segments) < len(latest.segments)
    return is_growing and len(latest.segments) <= _LIVE_START_SEGMENTS


def _after(segment: Segment, playlist: Playlist) -> tuple[Segment, ...]:
    return tuple(one for one in playlist.segments if one.place > segment.place)


def _name(segment: Segment) -> str:
    """Its folder and its parameters are left out, since a token there may change at each reload."""
    return urlsplit(segment.resource.url).path.rpartition("/")[2].partition(";")[0]


class HlsReader:
    """Reads the stream whose playlist, `first`, was fetched from `url`. Raises InputError.

    Unless `reload` is set, a playlist without an end tag is taken to end at its last segment.
    `wanted` names a rendition of a master playlist. Without it, the largest is read.
    `continuity` remembers what earlier openings of a live stream have read.
    """

    def __init__(
        self,
        fetcher: Fetcher,
        url: str,
        first: Playlist,
        diagnostics: Diagnostics,
        reload: bool,
        wanted: str | None,
        continuity: Continuity,
    ) -> None:
        self._fetcher, self._diagnostics, self._continuity = fetcher, diagnostics, continuity
        rendition, self._playlist = (
            self._choose(first, wanted) if first.renditions else (Rendition(url, None, 0), first)
        )
        self._follower = SegmentFollower(
            fetcher, rendition.url, self._playlist, diagnostics, reload
        )
        self.audio = rendition.audio
        self.segment_s = self._playlist.segment_s
        self.finite = self._follower.has_ended
        known = continuity.playlist
        if isinstance(known, Playlist) and has_restarted(known, self._playlist):
            continuity.start_again()
        if not self.finite and self._playlist.segments[-1:] == (continuity.replays.last_segment,):
            raise InputError(f"{diagnostics.name}: {STREAM_STOPPED}")
        self.duration_s = sum(segment.duration_s for segment in self._playlist.segments)

    def pieces(self) -> Iterator[bytes | Boundary]:
        """Yields the segments' bytes, with a `Boundary` at each discontinuity, header or trim.

        It yields empty pieces while it waits for a new segment. Raises InputError.
        """
        previous: Segment | None = None
        failure: InputError | None = None
        spliced, failed = False, 0
        for segment in self._follower.segments():
            if segment is None:
                yield b""
                continue
            if previous is not None:
                spliced |= (
                    segment.discontinuity or segment.period_start_s != previous.period_start_s
                )
            if segment.is_gap:
                continue
            try:
                trim = None if segment.shown_s == WHOLE else Trim(*segment.shown_s)
                if spliced or trim or not segment.shares_header_with(previous):
                    header = self._fetcher.header(segment)
                    yield Boundary(spliced, trim=trim)
                    yield header
                    previous, spliced = segment, False
                yield from self._fetcher.media(segment)
                failure, failed, self._continuity.replays.last_segment = None, 0, segment
                self._continuity.playlist = self._follower.furthest
            except InputError as error:
                failure, failed = error, failed + 1
                if failed >= _MAX_FAILED_SEGMENTS or isinstance(error, UntrustedError):
                    raise
                self._diagnostics.corrupt_packets += 1
                self._diagnostics.warn_of_error("segment", "a segment is left out", error)
        if not self._follower.has_ended:
            self._continuity.start_again()
        if failure is not None and failed == len(self._playlist.segments):
            raise failure

    def _choose(self, master: Playlist, wanted: str | None) -> tuple[Rendition, Playlist]:
        """The rendition and its playlist. A backup may stand in, but not for one that was named."""
        if wanted is None:
            *others, last = largest(master.renditions, partial(_measure_pixels, self._fetcher))
        elif wanted in (choices := named(master.renditions)):
            others, last = [], choices[wanted]
        else:
            raise AmbiguousInputError(f"{self._diagnostics.name}: {advice(wanted, choices)}")
        for rendition in others:
            try:
                return rendition, self._fetcher.playlist(rendition.url)
            except InputError:
                continue
        return last, self._fetcher.playlist(last.url)


def video_renditions(fetcher: Fetcher, master: Playlist) -> dict[str, Rendition]:
    """By name. A segment is read of each that states no size, to see whether it has video."""
    return {
        name: one
        for name, one in named(master.renditions).items()
        if one.size or _measure_pixels(fetcher, one) != 0
    }


def _measure_pixels(fetcher: Fetcher, rendition: Rendition) -> int | None:
    try:
        playlist = fetcher.playlist(rendition.url)
    except InputError:
        return None
    for segment in playlist.segments[:1] if playlist.has_end else playlist.segments[-1:]:
        return _pixels(_segment_bytes(fetcher, segment))
    return None


def _segment_bytes(fetcher: Fetcher, segment: Segment) -> Iterator[bytes]:
    yield fetcher.header(segment)
    yield from fetcher.media(segment)


def _pixels(pieces: Iterable[bytes]) -> int | None:
    """The pixels in a frame of this segment: 0 if it has no video, and None if that is unknown."""
    try:
        with av.open(io.BytesIO(PartReader(iter(pieces)).head(_PROBE_BYTES)), "r") as opened:
            sizes = [s.width * s.height if s.codec_context else 0 for s in opened.streams.video]
    except av.FFmpegError:
        return None
    return (max(sizes) or None) if sizes else 0
