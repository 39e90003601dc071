"""Following a media playlist: which segments to play, and when to reload it."""

import time
from collections.abc import Iterator

from rrvqm.errors import InputError
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.hls.fetcher import Fetcher
from rrvqm.media.hls.playlist import Playlist, Segment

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


class SegmentFollower:
    """Unless `reload` is set, a playlist without an end tag is taken to end at its last segment."""

    def __init__(
        self, fetcher: Fetcher, url: str, first: Playlist, diagnostics: Diagnostics, reload: bool
    ) -> None:
        self._fetcher, self._url, self._playlist = fetcher, url, first
        self._diagnostics = diagnostics
        self.has_ended = first.has_end or not reload
        """True if the playlist will get no more segments."""

    def segments(self, extra: int = 0) -> Iterator[Segment | None]:
        """Yields the segments to play, and None while it waits for a live playlist to grow.

        A live playlist is joined `extra` segments earlier than usual.
        """
        segments = self._playlist.segments
        if self.has_ended:
            yield from segments
            return
        latest, played, segment_s = self._playlist, None, self._playlist.segment_s
        start_s = time.monotonic() + min(_START_WAIT_SEGMENTS * segment_s, _MAX_START_WAIT_S)
        while True:
            reload_s = time.monotonic() + segment_s / _RELOADS_PER_SEGMENT
            if played is not None:
                new = tuple(segment for segment in latest.segments if segment.sequence > played)
            elif len(latest.segments) > 1 or latest.has_end or time.monotonic() >= start_s:
                new = latest.segments[-_LIVE_START_SEGMENTS - extra :]
            else:
                new = ()
            for segment in new:
                yield segment
                played = segment.sequence
            if latest.has_end:
                self.has_ended = True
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


def _has_restarted(earlier: Playlist, latest: Playlist) -> bool:
    """True if the sender has begun to number its segments again.

    A cache may serve a playlist that is a little old, but not one that is wholly in the past.
    """
    if not earlier.segments or not latest.segments:
        return False
    return latest.segments[-1].sequence < earlier.segments[0].sequence
