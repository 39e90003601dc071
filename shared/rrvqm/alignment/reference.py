"""The recent past of one run of a source. All of its receivers read the same one."""

import math
from bisect import bisect_left, bisect_right
from operator import attrgetter, itemgetter

import numpy as np

from rrvqm.extraction.mapping import ONE_FRAME, anchor_for
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.geometry import Region
from rrvqm.model.spec import FeatureSpec
from rrvqm.sound.history import SoundHistory
from rrvqm.wire.messages import Batch, Probe
from rrvqm.wire.packing import timed_signatures

_BACKLOG_S = 0.5
"""An agent whose latest frame is this much older than its batch has more frames to come."""
_BORDERS_BEFORE_S, _BORDERS_AFTER_S = 0.25, 1.0
"""Borders are measured twice a second. Those seen this near a frame stand for that frame's."""
_SEARCH_AHEAD_S = 3
"""Anchors are tried this far past the source's latest frame, for a receiver that is ahead of it."""
_REPEAT_SAMPLES = 8
"""This many frames of one second show whether it is a repeat."""
_MIN_HOLE_S = 0.3
"""A longer time without frames is a hole, even at the lowest rate at which video moves smoothly."""
_frame_of_probe = attrgetter("frame")


class Reference:
    """The signatures, probes, borders and sound of the last `keep_s`, on the server's clock."""

    def __init__(self, run: str, spec: FeatureSpec, keep_s: float) -> None:
        self.run, self.spec = run, spec
        self.fps = float(spec.format.fps)
        self._kept = math.ceil(keep_s * self.fps)
        self.track = SignatureTrack(self._kept)
        self.sound = SoundHistory(keep_s)
        self.complete_until_s = -math.inf
        """Every frame that the source saw before this time is here."""
        self.steady_since_s = math.inf
        """Its frames have come without a break since this time."""
        self.silent = False
        """Its agent is getting no video."""
        self.ended = False
        self._overloaded_until_s = -math.inf
        self._probes: list[Probe] = []
        self._borders: list[tuple[int, Region]] = []

    @property
    def seen_until_s(self) -> float:
        """When its latest frame came."""
        signatures = self.track.signatures
        return float(signatures["seen_s"][-1]) if len(signatures) else -math.inf

    def add(self, batch: Batch) -> None:
        """Takes the source's batches in order. Raises `WireError` for a bad one."""
        for packed, signatures in zip(batch.signatures, timed_signatures(batch), strict=True):
            if (
                packed.first != self.track.end
                or packed.first == 0
                or signatures["after_break"].any()
            ):
                self.steady_since_s = float(signatures["seen_s"][0])
            self.track.put(packed.first, signatures)
        self.sound.add(batch.sound)
        self._probes += batch.probes
        if batch.probes:
            # They are in order already, unless the source is faulty.
            self._probes.sort(key=_frame_of_probe)
        del self._probes[: bisect_left(self._probes, self.track.first, key=_frame_of_probe)]
        del self._probes[: -self._kept]
        if batch.borders is not None:
            self._borders.append((self.track.end, batch.borders))
            del self._borders[: bisect_left(self._borders, self.track.first, key=itemgetter(0))]
            del self._borders[: -self._kept]
        self.complete_until_s = batch.made_s + batch.clock_offset_s
        if batch.overloaded_since_s is not None:
            self._overloaded_until_s = self.complete_until_s
            if self.complete_until_s - self.seen_until_s > _BACKLOG_S:
                # A receiver's latest frames cannot be found in a source that lags behind them.
                self.steady_since_s = max(self.steady_since_s, self.seen_until_s)
        if batch.signatures and self.complete_until_s - self.seen_until_s > _BACKLOG_S:
            self.complete_until_s = self.seen_until_s
        self.silent, self.ended = batch.silent_since_s is not None, batch.end

    def has_dropped(self, start_s: float, end_s: float) -> bool:
        """Whether the source's agent, being overloaded, has left a hole between these times."""
        if start_s > self._overloaded_until_s:
            return False
        seen = self.track.signatures["seen_s"][self.track.signatures["known"]]
        following = np.append(seen[1:], max(end_s, self.seen_until_s))
        is_hole = following - seen > _MIN_HOLE_S
        return bool((is_hole & (seen < end_s) & (following > start_s)).any())

    def probes(self, first: int, last: int) -> list[Probe]:
        """The probes of the frames from `first` to `last`, inclusive."""
        start = bisect_left(self._probes, first, key=_frame_of_probe)
        return self._probes[start : bisect_right(self._probes, last, key=_frame_of_probe)]

    def borders_near(self, frame: int) -> Region | None:
        """The source's picture area at about that frame, if it was measured."""
        index = bisect_left(self._borders, frame - _BORDERS_BEFORE_S * self.fps, key=itemgetter(0))
        for seen_at, borders in self._borders[index : index + 1]:
            if abs(seen_at - frame) <= _BORDERS_AFTER_S * self.fps:
                return borders
        return None

    def repeats_within(self, frame: int, period_s: float) -> bool:
        """Whether the pictures up to `frame` were also shown no more than `period_s` before.

        They were if they are more like those than like their own neighbours.
        """
        frames = frame - np.linspace(0, self.fps, _REPEAT_SAMPLES).astype(np.int64)
        shifts = np.arange(min(round(period_s * self.fps), frames[-1] - self.track.first) + 1)
        if len(shifts) < 3:
            return False
        shown = self.track.take((frames - shifts[:, None]).ravel())["thumbnail"]
        shown = shown.reshape(len(shifts), -1)
        differences = np.abs(shown[1:] - shown[0]).mean(axis=1)
        return bool(differences[1:].min() <= differences[0])

    def anchor_at(self, time_s: float, source_seen_s: float, fps: float) -> int:
        """The anchor that pairs a receiver's timestamp with what the source saw at some time.

        For a time outside what is kept, the source is taken to run at its frame rate. `fps` is
        the mapping's rate.
        """
        known = np.flatnonzero(self.track.signatures["known"])
        seen = self.track.signatures["seen_s"][known]
        nearest = int(np.abs(seen - source_seen_s).argmin())
        frames = round((source_seen_s - float(seen[nearest])) * self.fps)
        if 0 < nearest < len(known) - 1:
            frames = 0
        return anchor_for(time_s, fps, self.track.first + int(known[nearest]) + frames)

    def anchors_between(
        self, time_s: float, earliest_s: float, latest_s: float, fps: float
    ) -> range:
        """The anchors from `anchor_at` the one time to the other, a whole frame apart."""
        least = anchor_for(time_s, fps, self.track.first)
        most = anchor_for(time_s, fps, self.track.end + round(_SEARCH_AHEAD_S * self.fps))
        start, stop = (self.anchor_at(time_s, seen_s, fps) for seen_s in (earliest_s, latest_s))
        return range(max(start, least), min(stop, most) + 1, ONE_FRAME)
