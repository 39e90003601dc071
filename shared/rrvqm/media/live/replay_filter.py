"""Telling an HLS stream's new packets from those that it has played before."""

from collections import deque

from rrvqm.media.demux.track import Packet

_REMEMBERED_PACKETS = 8192


class ReplayFilter:
    """A stopped sender leaves its playlist up; reopening that must not pass for new video."""

    def __init__(self) -> None:
        self._recent: deque[tuple[int | None, int]] = deque(maxlen=_REMEMBERED_PACKETS)
        self._stale: set[tuple[int | None, int]] = set()

    def reopened(self) -> None:
        self._stale = set(self._recent)

    def is_new(self, packet: Packet) -> bool:
        mark = (packet.pts, packet.size)
        if mark in self._stale:
            return False
        self._stale.clear()
        self._recent.append(mark)
        return True
