"""Reading the bytes of an HLS stream's largest rendition, segment after segment."""

import io
import time
from collections.abc import Iterable, Iterator

import av

from rrvqm.errors import InputError
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.hls.fetcher import Fetcher
from rrvqm.media.hls.playlist import Playlist, Rendition, Segment, largest
from rrvqm.media.network.web import UntrustedError
from rrvqm.media.parts import Boundary, PartReader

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
_IDLE_INTERVAL_S = 0.1
"""While it waits to reload, the reader yields this often so that its caller can stop it."""
_PROBE_BYTES = 1 << 20
"""How much of a segment is read to find its picture size."""
_MAX_FAILED_SEGMENTS = 5
"""After this many failed segments in a row, the stream is unreadable and not merely damaged."""


class HlsReader:
    """Reads the stream whose playlist, `first`, was fetched from `url`. Raises InputError.

    Unless `reload` is set, a playlist without an end tag is taken to end at its last segment.
    """

    def __init__(
        self, fetcher: Fetcher, url: str, first: Playlist, diagnostics: Diagnostics, reload: bool
    ) -> None:
        self._fetcher, self._diagnostics = fetcher, diagnostics
        self._url, self._playlist = self._choose(first) if first.renditions else (url, first)
        self.segment_s = self._playlist.segment_s
        self.finite = self._playlist.has_end or not reload
        self.duration_s = sum(segment.duration_s for segment in self._playlist.segments)

    def pieces(self) -> Iterator[bytes | Boundary]:
        """Yields the segments' bytes, with a `Boundary` at each discontinuity or new header.

        It yields empty pieces while it waits for a new segment. Raises InputError.
        """
        previous: Segment | None = None
        failure: InputError | None = None
        spliced, failed = False, 0
        for segment in self._segments():
            if segment is None:
                yield b""
                continue
            spliced |= segment.discontinuity and previous is not None
            if segment.is_gap:
                continue
            try:
                if previous is None or spliced or segment.header != previous.header:
                    header = self._fetcher.header(segment)
                    yield Boundary(spliced)
                    yield header
                    previous, spliced = segment, False
                yield from self._fetcher.media(segment)
                failure, failed = None, 0
            except InputError as error:
                failure, failed = error, failed + 1
                if failed >= _MAX_FAILED_SEGMENTS or isinstance(error, UntrustedError):
                    raise
                self._diagnostics.corrupt_packets += 1
                self._diagnostics.warn_of_error("segment", "a segment is left out", error)
        if failure is not None and failed == len(self._playlist.segments):
            raise failure

    def _segments(self) -> Iterator[Segment | None]:
        """Yields the segments to play, and None while it waits for a live playlist to grow."""
        segments = self._playlist.segments
        if self.finite:
            yield from segments
            return
        latest, played = self._playlist, None
        start_s = time.monotonic() + min(_START_WAIT_SEGMENTS * self.segment_s, _MAX_START_WAIT_S)
        while True:
            reload_s = time.monotonic() + self.segment_s / _RELOADS_PER_SEGMENT
            if played is not None:
                new = tuple(segment for segment in latest.segments if segment.sequence > played)
            elif len(latest.segments) > 1 or latest.has_end or time.monotonic() >= start_s:
                new = latest.segments[-_LIVE_START_SEGMENTS:]
            else:
                new = ()
            for segment in new:
                yield segment
                played = segment.sequence
            if latest.has_end:
                return
            while (wait_s := reload_s - time.monotonic()) > 0:
                time.sleep(min(wait_s, _IDLE_INTERVAL_S))
                yield None
            yield None
            try:
                earlier, latest = latest, self._fetcher.playlist(self._url)
            except InputError as error:
                # The player's buffer outlasts a few failed reloads.
                self._diagnostics.warn_of_error("playlist", "its playlist was not reloaded", error)
                continue
            self._diagnostics.clear_warning("playlist")
            if _has_restarted(earlier, latest):
                return

    def _choose(self, master: Playlist) -> tuple[str, Playlist]:
        """The URL and playlist of the largest rendition, or of a backup if that cannot be read."""
        *others, last = largest(master.renditions, self._measure_pixels)
        for rendition in others:
            try:
                return rendition.url, self._fetcher.playlist(rendition.url)
            except InputError:
                continue
        return last.url, self._fetcher.playlist(last.url)

    def _measure_pixels(self, rendition: Rendition) -> int | None:
        try:
            playlist = self._fetcher.playlist(rendition.url)
        except InputError:
            return None
        for segment in playlist.segments[:1] if playlist.has_end else playlist.segments[-1:]:
            return _pixels(self._segment_bytes(segment))
        return None

    def _segment_bytes(self, segment: Segment) -> Iterator[bytes]:
        yield self._fetcher.header(segment)
        yield from self._fetcher.media(segment)


def _has_restarted(earlier: Playlist, latest: Playlist) -> bool:
    """True if the sender has begun to number its segments again.

    A cache may serve a playlist that is a little old, but not one that is wholly in the past.
    """
    if not earlier.segments or not latest.segments:
        return False
    return latest.segments[-1].sequence < earlier.segments[0].sequence


def _pixels(pieces: Iterable[bytes]) -> int | None:
    """The pixels in a frame of this segment: 0 if it has no video, and None if that is unknown."""
    try:
        with av.open(io.BytesIO(PartReader(iter(pieces)).head(_PROBE_BYTES)), "r") as opened:
            sizes = [s.width * s.height if s.codec_context else 0 for s in opened.streams.video]
    except av.FFmpegError:
        return None
    return (max(sizes) or None) if sizes else 0
