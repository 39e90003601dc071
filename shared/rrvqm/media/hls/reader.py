"""Reading the bytes of one rendition of an HLS stream, segment after segment."""

import io
from collections.abc import Iterable, Iterator
from functools import partial

import av

from rrvqm.errors import InputError
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import STREAM_STOPPED, AmbiguousInputError
from rrvqm.media.hls.fetcher import Fetcher
from rrvqm.media.hls.follower import SegmentFollower, has_restarted
from rrvqm.media.hls.playlist import WHOLE, Playlist, Rendition, Segment, largest, named
from rrvqm.media.network.web import UntrustedError
from rrvqm.media.parts import Boundary, PartReader, Trim
from rrvqm.media.rendition_names import advice

_PROBE_BYTES = 1 << 20
"""How much of a segment is read to find its picture size."""
_MAX_FAILED_SEGMENTS = 5
"""After this many failed segments in a row, the stream is unreadable and not merely damaged."""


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
