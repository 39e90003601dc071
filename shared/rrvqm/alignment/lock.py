"""A lock on the source, and what the judged frames have taught about it."""

import math

from msgspec import Struct, field

from rrvqm.alignment.levels import LevelHistory, Levels, typical
from rrvqm.alignment.tracking import REACH, Course, Noise
from rrvqm.extraction.mapping import FRAME
from rrvqm.wire.messages import FrameMapping
from rrvqm.wire.payloads import Floats

_SIDES = 2 * REACH + 1
_MEMORY_S = 3.0
_MOST_EVIDENCE = 12.0
_LEAST_EVIDENCE = 2.0
_CONTRARY_EVIDENCE = -7.0
_WORSENING_S, _IMPROVING_S = 4.0, 1.0
_FORGETTING_S = 120.0
_LEAST_NOISE = 0.03


class Lock(Struct):
    mapping: FrameMapping = field(name="cut")
    """What holds at the last frame judged."""
    usual: float
    """The residual of a well-matched thumbnail, which depends on the compression."""
    firm: bool
    """It has been borne out by motion. Until then it is a guess, and raises no events."""
    certain: bool
    """It has been known to the frame."""
    ambiguous: bool = False
    best: float = 255.0
    """The least that `usual` has lately been."""
    evidence: list[float] = field(default_factory=lambda: [0.0] * _SIDES)
    """Recent frames' say for the anchor against each whole frame around it."""
    histogram: list[float] = field(default_factory=lambda: [0.0] * _SIDES)
    levels: LevelHistory = field(default_factory=LevelHistory)

    @property
    def noise(self) -> Noise:
        return Noise(self.usual, 1.6 * min(self.best, self.usual) + 0.1)

    @property
    def is_borne_out(self) -> bool:
        """Whether recent frames rule out the neighbouring anchors."""
        return min(self.evidence[REACH - 1], self.evidence[REACH + 1]) >= _LEAST_EVIDENCE

    @property
    def creep(self) -> int:
        """A change of anchor that no second of video shows, but that several do."""
        worst = min(self.evidence)
        if worst >= _CONTRARY_EVIDENCE:
            return 0
        return (self.evidence.index(worst) - REACH) * FRAME

    def trust(self) -> None:
        self.evidence = [_MOST_EVIDENCE / 2] * _SIDES

    def delay_histogram(self) -> dict[str, int]:
        counts = ((REACH - side, round(count)) for side, count in enumerate(self.histogram))
        return {str(later): count for later, count in sorted(counts) if count}

    def learn(self, course: Course, rows: slice, duration_s: float, damaged: bool) -> None:
        lead = course.lead[rows]
        self.best = min(self.best * math.exp(duration_s / _FORGETTING_S), self.usual)
        kept = math.exp(-duration_s / _MEMORY_S)
        self.evidence = [
            min(kept * old + new, _MOST_EVIDENCE)
            for old, new in zip(self.evidence, lead.sum(axis=0).tolist(), strict=True)
        ]
        self.histogram = [kept * count for count in self.histogram]
        for says in lead.tolist():
            if any(says):
                self.histogram[REACH if min(says) >= 0 else says.index(min(says))] += 1
        typical_of_link = course.fresh[rows] if damaged else course.fresh[rows] | course.lost[rows]
        levels = course.level[rows][typical_of_link].tolist()
        if levels:
            latest = max(sorted(levels)[len(levels) // 2], _LEAST_NOISE)
            usual = max(self.usual, _LEAST_NOISE)
            lag_s = _WORSENING_S if latest > usual else _IMPROVING_S
            self.usual = usual * (latest / usual) ** min(duration_s / lag_s, 1.0)

    def refined_levels(self, fits: Floats) -> Levels:
        estimate, in_use = typical(fits), levels_of(self.mapping)
        return in_use if estimate is None else self.levels.refine(in_use, estimate)


def levels_of(mapping: FrameMapping) -> Levels:
    return Levels(mapping.gain, mapping.offset)
