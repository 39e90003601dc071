"""What the two agents share: the loop from frames to batches, shedding, and a clean end."""

import logging
import secrets
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from msgspec.structs import replace

from rr_agent.endpoint import Endpoint
from rr_agent.uplink import Uplink
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.tap import BATCH_S
from rrvqm.heap import return_free_memory
from rrvqm.media import NoSignal, Player
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FEATURE_VERSION
from rrvqm.picture import Frame
from rrvqm.wire.messages import CAPABILITIES, WIRE_VERSION, Batch, Hello, InputStats

log = logging.getLogger(__name__)

_SHED_ABOVE_S, _SHED_UNTIL_S = 1.5, 0.5
_SHED_WARNING = "this machine cannot keep up, so some slices are not measured"
_SHED_WARNING_S = 60.0
_STATS_S = 1.0
_TRIM_BATCHES = 15
_GOODBYE_S = 6.0


@dataclass(frozen=True, slots=True)
class Link:
    endpoint: Endpoint
    channel: str
    buffer_s: float = 60.0


class Agent(ABC):
    def __init__(self, player: Player, link: Link) -> None:
        self._player, self._link = player, link
        self._uplink: Uplink | None = None
        self._stops = 0
        self._silent_since_s: float | None = None
        self._shedding = False
        self._shed_slices = 0
        self._shed_s = self._warned_s = self._stats_s = -_SHED_WARNING_S

    def stop(self) -> None:
        """Says goodbye and ends `run`; called again, ends it at once. For a signal handler too."""
        self._stops += 1
        self._player.stop()

    def run(self) -> None:
        """Until the input ends and the server has it all, or until `stop`.

        Raises `InputError`, or `LinkError` if the server refuses or never takes the last data.
        """
        try:
            due_s = time.monotonic() + BATCH_S
            for item in self._player:
                self._take(item)
                now_s = time.monotonic()
                if now_s >= due_s or self._is_full:
                    due_s = max(due_s + BATCH_S, now_s + BATCH_S / 2)
                    self._send(end=False)
            self._finish()
        finally:
            if self._uplink is not None:
                self._uplink.close()

    @property
    @abstractmethod
    def _is_full(self) -> bool: ...

    @abstractmethod
    def _take_frame(self, frame: Frame) -> None: ...

    @abstractmethod
    def _send(self, end: bool) -> None:
        """Hands the next batch to `_deliver`."""

    def _take(self, item: Frame | NoSignal) -> None:
        since_s = item.since_s if isinstance(item, NoSignal) else None
        if (since_s is None) != (self._silent_since_s is None) and (
            since_s or isinstance(item, Frame)
        ):
            log.warning("%s: %s", self._player.name, "no video" if since_s else "video is back")
            self._silent_since_s = since_s
        if isinstance(item, Frame):
            self._take_frame(item)

    def _begin_run(self, **hello: Any) -> None:
        greeting = Hello(
            versions=(WIRE_VERSION,),
            feature_version=FEATURE_VERSION,
            channel=self._link.channel,
            run=secrets.token_hex(8),
            clock_s=0.0,
            capabilities=CAPABILITIES,
            software=f"rrvqm {version('rrvqm')}",
            **hello,
        )
        self._uplink = Uplink(self._link.endpoint, greeting, self._link.buffer_s)
        self._stats_s = -_STATS_S

    def _deliver(self, batch: Batch, cuttings: list[SliceFrames], codec: SliceCodec | None) -> None:
        assert self._uplink is not None
        slices = tuple(
            cutting.to_slice(cutting.extract(codec))
            for cutting in cuttings
            if codec is not None and not self._sheds(batch)
        )
        if batch.seq % _TRIM_BATCHES == 0:
            # A decoder that is opened afresh leaves holes where the old one's pictures were.
            return_free_memory()
        stats = None
        if batch.made_s >= self._stats_s + _STATS_S or batch.end:
            stats, self._stats_s = self._stats(self._uplink, batch.made_s), batch.made_s
        self._uplink.send(
            replace(batch, slices=slices, stats=stats, silent_since_s=self._silent_since_s)
        )

    def _sheds(self, batch: Batch) -> bool:
        limit_s = _SHED_UNTIL_S if self._shedding else _SHED_ABOVE_S
        self._shedding = self._player.backlog_s > limit_s and not batch.end
        if self._shedding:
            self._shed_slices, self._shed_s = self._shed_slices + 1, batch.made_s
            if batch.made_s > self._warned_s + _SHED_WARNING_S:
                self._warned_s = batch.made_s
                log.warning("%s; the compact profile costs less", _SHED_WARNING)
        return self._shedding

    def _stats(self, uplink: Uplink, now_s: float) -> InputStats:
        stats = self._player.stats()
        shed = (
            (_SHED_WARNING,) if self._shed_slices and now_s < self._shed_s + _SHED_WARNING_S else ()
        )
        return replace(
            stats,
            shed_slices=self._shed_slices,
            dropped_batches=uplink.dropped,
            warnings=(*shed, *stats.warnings)[:8],
        )

    def _finish(self) -> None:
        self._send(end=True)
        if (uplink := self._uplink) is None:
            return
        deadline_s = time.monotonic() + max(self._link.buffer_s, _GOODBYE_S)
        while not uplink.flush(0.05):
            now_s = time.monotonic()
            if self._stops:
                deadline_s = min(deadline_s, now_s + (_GOODBYE_S if uplink.is_connected else 0))
            if self._stops > 1 or (self._stops and now_s >= deadline_s):
                log.warning("%s", uplink.unfinished())
                return
            if now_s >= deadline_s:
                raise uplink.unfinished()
