"""The rolling window of scored slices, and when a score is due."""

from collections.abc import Sequence
from functools import lru_cache

from msgspec import Struct

from rrvqm.defaults import MIN_WINDOW_S
from rrvqm.model.grid import slice_frames
from rrvqm.model.pooling import SliceValues, pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.results import Calibration, Score
from rrvqm.scoring.cause import cause_of
from rrvqm.scoring.loss import LossDamage

_MAX_AGE_WINDOWS = 2
"""A slice that arrived this many windows ago is dropped, even if the timestamps stood still."""
_MIN_INTERVALS = 0.45
"""A whole second gets no score if the last was less than this share of the usual interval ago."""
_OVERDUE_INTERVALS = 1.1
"""After this many intervals without a score, one is given between whole seconds. That happens when
the slice on the second was not scored."""
_ROUND_UP_SLICES = 0.49
"""Adding this before rounding rounds up, unless a division is only just over a whole number."""


class ScoredSlice(Struct, frozen=True, array_like=True):
    index: int
    time_s: float
    """The receiver's timestamp at the slice's last frame."""
    seen_s: float
    """When that frame arrived."""
    values: SliceValues
    loss: LossDamage = LossDamage.NONE


class Window(Struct):
    """It runs on the receiver's time, since after a stall some source slices are shown twice."""

    slices: list[ScoredSlice] = []
    scored_s: float | None = None
    """The timestamp of the last score."""

    def add(self, new: ScoredSlice, spec: FeatureSpec, window_s: float) -> bool:
        """Returns True if a score is now due.

        Scores fall on whole seconds of the source, so that all receivers score the same frames.
        """
        slice_s = slice_seconds(spec)
        reach_s, max_age_s = (
            (round(window_s / slice_s) - 0.5) * slice_s,
            _MAX_AGE_WINDOWS * window_s,
        )
        # The slices are in order of time, so only those at the two ends need be looked at.
        slices = self.slices
        while slices and slices[-1].time_s > new.time_s:
            slices.pop()
        while slices and not (
            new.time_s - slices[0].time_s < reach_s and new.seen_s - slices[0].seen_s < max_age_s
        ):
            del slices[0]
        slices.append(new)
        if len(self.slices) < round(min(MIN_WINDOW_S, window_s) / slice_s + _ROUND_UP_SLICES):
            return False
        every = slices_per_score(spec)
        to_go = -(new.index + 1) % every
        on_second, far_from_next = to_go == 0, to_go > every // 2
        if self.scored_s is None:
            due = on_second or far_from_next
        else:
            waited = (new.time_s - self.scored_s) / (every * slice_s)
            is_overdue = waited > _OVERDUE_INTERVALS and far_from_next
            due = waited > _MIN_INTERVALS if on_second else is_overdue
        if due:
            self.scored_s = new.time_s
        return due


@lru_cache(maxsize=256)
def _slice_frames(spec: FeatureSpec) -> int:
    return slice_frames(spec.format.fps)


@lru_cache(maxsize=256)
def slice_seconds(spec: FeatureSpec) -> float:
    return _slice_frames(spec) * spec.format.rate[1] / spec.format.rate[0]


@lru_cache(maxsize=256)
def slices_per_score(spec: FeatureSpec) -> int:
    return max(1, round(1 / slice_seconds(spec)))


def score_of(
    slices: Sequence[ScoredSlice],
    spec: FeatureSpec,
    source_run: str,
    calibration: Calibration,
    expected: int = 0,
) -> Score:
    """Pools slices into a score. Coverage is of the time they span, or of `expected` slices."""
    quality = pool([piece.values for piece in slices])
    slice_s, length = slice_seconds(spec), _slice_frames(spec)
    spanned = round((slices[-1].time_s - slices[0].time_s) / slice_s) + 1
    count = max(spanned, len(slices), expected)
    return Score(
        profile=spec.profile,
        vqm=quality.vqm,
        vqm_error=quality.vqm_error,
        mos=quality.mos,
        rating=quality.rating,
        parameters=quality.parameters,
        contributions=quality.contributions,
        cause=cause_of(quality, [(piece.values, piece.loss) for piece in slices]),
        source_run=source_run,
        source_frames=(
            min([piece.index for piece in slices]) * length,
            (slices[-1].index + 1) * length,
        ),
        window_s=round(count * slice_s, 3),
        coverage=round(len(slices) / count, 4),
        calibration=calibration,
        time=slices[-1].seen_s,
    )
