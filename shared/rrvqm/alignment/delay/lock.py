"""A lock on the source, with the running statistics that say how well it holds."""

import math

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.delay.frame_fit import DelayPath
from rrvqm.alignment.delay.search import REACH_FRAMES
from rrvqm.alignment.levels import LevelHistory, Levels, levels_of, median_levels, with_levels
from rrvqm.alignment.matching import ROUNDING_NOISE_LEVELS, ResidualNoise
from rrvqm.extraction.mapping import ONE_FRAME
from rrvqm.wire.messages import FrameMapping, Pins
from rrvqm.wire.packing import Floats

_NEIGHBOURS = 2 * REACH_FRAMES + 1

# The evidence for the anchor against its neighbours, in cost.
_EVIDENCE_DECAY_S = 3.0
"""The time constant of the evidence, so that a scene which goes still soon becomes uncertain."""
_MAX_EVIDENCE_COST = 12.0
"""A cap, so that a long run of good evidence cannot hide a later change."""
_FRESH_EVIDENCE_COST = _MAX_EVIDENCE_COST / 2
"""An anchor that has just been proved starts with this much."""
_PROVING_EVIDENCE_COST = 2.0
"""With less than this against either next frame, the delay is reported as uncertain."""
_CONTRARY_EVIDENCE_COST = -7.0
"""Below this, a neighbour has fitted better for long enough to replace the anchor."""

# How the typical residual follows the compression.
_WORSENING_S, _IMPROVING_S = 4.0, 1.0
"""It rises slowly, so that a fault is not soon taken for normal, and falls quickly afterwards."""
_BEST_RESIDUAL_DECAY_S = 120.0
"""The time constant over which a better picture in the past is forgotten."""
_STARVED_RATIO, _STARVED_FLOOR_LEVELS = 1.6, 0.1
"""A residual above this multiple of the recent best, plus the floor, means a starved encoder."""


class Lock(Struct, frozen=True):
    mapping: FrameMapping
    """The mapping that holds at the last frame that has been decided."""
    typical_residual: float
    """The residual of a well-matched thumbnail, in levels. It depends on the compression."""
    motion_matched: bool
    """Motion has confirmed the lock. Until then it rests on a still scene, and raises no events."""
    certain: bool
    """The delay has been known to the frame."""
    ambiguous: bool = False
    """The content repeats, so other delays fit too."""
    best_residual: float = 255.0
    """The lowest that `typical_residual` has lately been."""
    evidence: tuple[float, ...] = (0.0,) * _NEIGHBOURS
    """The anchor's recent lead in cost over each whole frame around it."""
    histogram: tuple[float, ...] = (0.0,) * _NEIGHBOURS
    """How many recent frames matched best at each of those."""
    levels: LevelHistory = LevelHistory()

    @property
    def noise(self) -> ResidualNoise:
        best = min(self.best_residual, self.typical_residual)
        return ResidualNoise(self.typical_residual, _STARVED_RATIO * best + _STARVED_FLOOR_LEVELS)

    @property
    def rules_out_neighbours(self) -> bool:
        """True if recent frames fit clearly worse one frame earlier, and one frame later."""
        earlier, later = self.evidence[REACH_FRAMES - 1], self.evidence[REACH_FRAMES + 1]
        return min(earlier, later) >= _PROVING_EVIDENCE_COST

    @property
    def anchor_error(self) -> int:
        """A change of anchor that no single second of video shows, but several do. Usually 0."""
        worst = min(self.evidence)
        if worst >= _CONTRARY_EVIDENCE_COST:
            return 0
        return (self.evidence.index(worst) - REACH_FRAMES) * ONE_FRAME

    def delay_histogram(self) -> dict[str, int]:
        """Recent frames, by how many frames later than the lock they matched best."""
        counts = enumerate(map(round, reversed(self.histogram)), -REACH_FRAMES)
        return {str(later): count for later, count in counts if count}

    def with_fresh_evidence(self) -> "Lock":
        return replace(self, evidence=(_FRESH_EVIDENCE_COST,) * _NEIGHBOURS)

    def with_mapping(self, mapping: FrameMapping) -> "Lock":
        """The lock after a change of delay or levels. Statistics of the old ones are dropped."""
        same_levels = levels_of(mapping) == levels_of(self.mapping)
        lock = replace(self, mapping=mapping, levels=self.levels if same_levels else LevelHistory())
        return lock if mapping.anchor == self.mapping.anchor else lock.with_fresh_evidence()

    def with_frames(self, path: DelayPath, rows: slice, duration_s: float, damaged: bool) -> "Lock":
        """The lock with its statistics brought up to date by some frames that have been decided."""
        kept, sides = math.exp(-duration_s / _EVIDENCE_DECAY_S), path.best_side[rows].tolist()
        leads = zip(self.evidence, np.add.reduce(path.lead[rows]).tolist(), strict=True)
        evidence = [min(kept * old + new, _MAX_EVIDENCE_COST) for old, new in leads]
        histogram = [kept * old + sides.count(side) for side, old in enumerate(self.histogram)]
        # Without packet loss, frames that fit badly show that the compression has become heavier.
        counted = path.matched[rows] if damaged else path.matched[rows] | path.lost[rows]
        best = self.best_residual * math.exp(duration_s / _BEST_RESIDUAL_DECAY_S)
        return replace(
            self,
            evidence=tuple(evidence),
            histogram=tuple(histogram),
            best_residual=min(best, self.typical_residual),
            typical_residual=self._next_typical(path.residual[rows][counted].tolist(), duration_s),
        )

    def with_level_fits(self, fits: Floats | None, pins: Pins) -> "Lock":
        """The lock with its levels refined by some frames' fits, if any, and with pins applied."""
        history, levels = self.levels, levels_of(self.mapping)
        estimate: Levels | None = None if fits is None else median_levels(fits)
        if estimate is not None:
            history = history.with_estimate(estimate)
            levels = history.refine(levels)
        return replace(self, levels=history, mapping=with_levels(self.mapping, levels, pins))

    def _next_typical(self, residuals: list[float], duration_s: float) -> float:
        if not residuals:
            return self.typical_residual
        latest = max(sorted(residuals)[len(residuals) // 2], ROUNDING_NOISE_LEVELS)
        typical = max(self.typical_residual, ROUNDING_NOISE_LEVELS)
        lag_s = _WORSENING_S if latest > typical else _IMPROVING_S
        return float(typical * (latest / typical) ** min(duration_s / lag_s, 1.0))
