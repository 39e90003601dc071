"""Sorting the packets of a transport stream by programme, once for all its readers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from rrvqm.media.ts.packets import NULL_PID, UNIT_START, PacketSplitter
from rrvqm.media.ts.tables import Tables

_MAX_BATCH_PACKETS = 1024
"""A batch is handed over after this many packets even if no frame has started."""
_UNUSED_PIDS = (*range(1, 0x20), NULL_PID)
"""Service information and padding, unless a table says otherwise."""

Reader = TypeVar("Reader", bound=Hashable)


@dataclass(slots=True, eq=False)
class Batch:
    """Packets for one reader, and how many frames of its video start in them."""

    packets: list[bytes] = field(default_factory=list)
    frames: int = 0


class Router(Generic[Reader]):
    """Gives each reader the tables, its programme's streams, and those that no programme lists.

    A video may move to an unlisted PID before its table says so. A reader whose programme is not
    in the tables gets every stream, so that it can choose one.
    """

    def __init__(self) -> None:
        self._splitter, self._tables = PacketSplitter(), Tables()
        self._programs: Mapping[Reader, int | None] = {}
        self._batches: dict[Reader, Batch] = {}
        self._routes: dict[int, list[Batch]] = {}
        """Where each PID's packets go. Those of any other PID go to every reader."""
        self._video_pids: set[int] = set()
        self._unchecked_packets = 0

    def set_readers(self, programs: Mapping[Reader, int | None]) -> None:
        """Takes each reader's programme number, which is None until it has chosen one."""
        self._programs = programs
        self._batches = {reader: self._batches.get(reader) or Batch() for reader in programs}
        self._make_routes()

    def route(self, piece: bytes) -> list[tuple[Reader, Batch]]:
        """Takes the next bytes, and returns the batches that are worth waking a reader for.

        A demuxer gives no frame until the next one starts, so that is when a batch is complete.
        """
        received, everyone = self._splitter.split(piece), self._batches.values()
        ready: list[Batch] = []
        for packet in received:
            pid = (packet[1] & 0x1F) << 8 | packet[2]
            batches = self._routes.get(pid, everyone)
            for batch in batches:
                batch.packets.append(packet)
            if pid in self._tables.pids:
                if self._tables.feed(pid, packet):
                    self._make_routes()
                    ready += everyone
            elif packet[1] & UNIT_START and (pid in self._video_pids or not self._video_pids):
                ready += batches
                for batch in batches:
                    batch.frames += 1
        self._unchecked_packets += len(received)
        if self._unchecked_packets >= _MAX_BATCH_PACKETS:
            self._unchecked_packets = 0
            ready += [batch for batch in everyone if len(batch.packets) >= _MAX_BATCH_PACKETS]
        return self._take(ready) if ready else []

    def flush(self) -> list[tuple[Reader, Batch]]:
        return self._take(list(self._batches.values()))

    def _take(self, ready: list[Batch]) -> list[tuple[Reader, Batch]]:
        taken = []
        for reader, batch in self._batches.items():
            if batch.packets and batch in ready:
                taken.append((reader, Batch(batch.packets, batch.frames)))
                batch.packets, batch.frames = [], 0
        return taken

    def _make_routes(self) -> None:
        owned = self._tables.pids_by_program
        listed = set().union(*owned.values()) - {NULL_PID}
        self._video_pids = {video.pid for video in self._tables.videos}
        self._routes = {pid: [] for pid in (*_UNUSED_PIDS, *listed)}
        for reader, program in self._programs.items():
            for pid in listed if program is None else owned.get(program, listed) & listed:
                self._routes[pid].append(self._batches[reader])
        for pid in self._tables.pids:
            self._routes.pop(pid, None)
