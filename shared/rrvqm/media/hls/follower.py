"""Following a media playlist: which segments to play, and when to reload it."""

import time
from collections.abc import Iterator
from urllib.parse import urlsplit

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
_MAX_STALE_SEGMENTS = 2
"""A cache may well serve a playlist that lacks this many of the latest segments."""
_IDLE_INTERVAL_S = 0.1
"""While it waits to reload, the reader yields this often so that its caller can stop it."""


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
