"""Which of the source's probes a destination is asked to find, and what it answers."""

import numpy as np
from msgspec import Struct, field

from rrvqm.alignment.levels import ChromaLevels, Levels
from rrvqm.alignment.received import Received
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.shift import ShiftVote
from rrvqm.extraction.mapping import slots_of
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS, HELD_MOTION_RATIO, MOTIONLESS_LEVELS
from rrvqm.wire.messages import Finding, Search
from rrvqm.wire.packing import unpack_matches, unpack_points

_AT_ONCE = 4
_NARROW_S, _WIDE_S = 0.3, 1.5
"""How far each way from the expected frame is searched, when the delay is trusted or not."""
_NEW_S = 0.6
"""How much unsearched video makes it worth looking for a probe again."""
_STEADY_S = 0.6
"""The least time between searches once the placement is settled: about every other probe."""
_BACKED_OFF_S = 1.5
_EAGER_SEARCHES = 40
_REMEMBERED = 16


class Prober(Struct):
    vote: ShiftVote = field(default_factory=ShiftVote)
    chroma: ChromaLevels = field(default_factory=ChromaLevels)
    confirmed: int = 0
    """No probe has cast doubt on the placement before this frame of the receiver."""
    asked_s: float = -1e9
    """The timestamp of the last frame in which a probe was expected."""
    unsettled: int = 0
    """Searches since the placement was last settled."""
    searched: dict[int, tuple[float, float]] = {}
    """For recent probes while it is not: between which timestamps each has been looked for."""

    def searches(
        self,
        received: Received,
        reference: Reference,
        anchor: int,
        levels: Levels,
        trusted: bool,
        fits: bool,
    ) -> list[Search]:
        """`trusted` is said of `anchor`, and `fits` of the latest frames under it."""
        first = max(received.cut_until, received.track.first)
        signatures = received.track.between(first, received.track.end - 1)
        times = signatures["time_s"]
        settled = trusted and self.vote.certain and not self.vote.in_doubt
        eager = not settled and self.unsettled < _EAGER_SEARCHES
        spacing_s = _STEADY_S if trusted else _BACKED_OFF_S
        if not len(signatures) or not (eager or times[-1] >= self.asked_s + spacing_s):
            return []
        slots = slots_of(times, reference.fps, anchor)
        reach_s = _NARROW_S if trusted else _WIDE_S
        searches: list[Search] = []
        for probe in reference.probes(int(slots[0]), int(slots[-1])):
            row = int(np.searchsorted(slots, probe.frame))
            time_s, theirs = float(times[row]), reference.track.at(probe.frame)
            start, stop = np.searchsorted(times, (time_s - reach_s, time_s + reach_s)).tolist()
            window = float(times[start]), float(times[stop - 1])
            due = (
                self._is_new(probe.frame, time_s, window)
                if eager
                else time_s >= self.asked_s + spacing_s
            )
            if not due or slots[row] != probe.frame or theirs is None or len(searches) == _AT_ONCE:
                continue
            self.asked_s = max(time_s, self.asked_s)
            self._remember(probe.frame, window, settled)
            held = (
                signatures["motion"][row] + MOTIONLESS_LEVELS < HELD_MOTION_RATIO * theirs["motion"]
            )
            if (
                (trusted and held)
                or (self.vote.certain and received.damaged and not fits)
                or signatures["thumbnail"][row].std() < FLAT_CONTRAST_LEVELS
            ):
                # On a pan, an old or concealed picture is found at a shift that is not there.
                self._confirm(first + row)
                continue
            # By the time that the destination searches, it has frames that are not here yet.
            last = first + max(stop, 2 * row - start)
            expected = first + row if settled else None
            searches.append(
                Search(probe, first + start, last, levels.gain, levels.offset, expected)
            )
            self.unsettled = 0 if settled else self.unsettled + 1
        return searches

    def hear(self, finding: Finding, reference: Reference) -> None:
        """Raises `WireError` for a bad finding."""
        matches = unpack_matches(finding.data)
        self.vote.count(finding.frame, matches)
        best = matches.best[0]
        self._confirm(best.frame)
        if self.vote.known and best.placement == self.vote.placement:
            for probe in reference.probes(finding.frame, finding.frame):
                self.chroma.add(matches.chroma, unpack_points(probe.data).chroma)

    def _is_new(self, probe: int, expected_s: float, window: tuple[float, float]) -> bool:
        if probe not in self.searched:
            return not self.vote.certain or expected_s > self.asked_s
        start_s, end_s = self.searched[probe]
        unsearched_s = max(start_s - window[0], 0) + max(window[1] - end_s, 0)
        return unsearched_s >= _NEW_S or not start_s <= expected_s <= end_s

    def _remember(self, probe: int, window: tuple[float, float], settled: bool) -> None:
        start_s, end_s = self.searched.pop(probe, window)
        kept = [] if settled else list(self.searched.items())[1 - _REMEMBERED :]
        self.searched = {**dict(kept), probe: (min(start_s, window[0]), max(end_s, window[1]))}

    def _confirm(self, frame: int) -> None:
        if not self.vote.in_doubt:
            self.confirmed = max(self.confirmed, frame + 1)
