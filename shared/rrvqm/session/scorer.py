"""Turns measured slices into rolling scores, live and in `compare`."""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.defaults import MIN_WINDOW_S
from rrvqm.model.grid import slice_frames
from rrvqm.model.pooling import SliceValues, pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.schema import Audio, Calibration, Score
from rrvqm.session.cause import LossDamage, LossTracker, cause_of
from rrvqm.wire.packing import Floats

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


_HEAT_MAP_DECAY = 0.85
"""The share of the heat map that each slice keeps, so that it shows the last second or two."""
_MAP_WEIGHTS = (1 - _HEAT_MAP_DECAY) * _HEAT_MAP_DECAY ** np.arange(15, -1, -1, dtype=np.float32)
"""The share in it of each of the last 16 slices, oldest first."""
_MIN_SCORE_INTERVAL_S = 0.002
"""The times of scores rise by at least this much, since history is keyed by the millisecond."""


class Scorer:
    def __init__(
        self,
        window_s: float,
        window: Window | None = None,
        latest_s: float = 0.0,
        loss: LossTracker | None = None,
    ) -> None:
        """The caller tells `loss` of corrupt packets before it adds the slices that they hit."""
        self._loss = loss or LossTracker()
        self.window = window or Window()
        self.latest_s = latest_s
        """The time of the last score."""
        self._window_s = window_s
        self._heat_map: Floats | None = None
        self._new_maps: list[bytes] = []
        """The damage maps that are not in the heat map yet. Adding several at once costs less."""

    @property
    def damage(self) -> bytes:
        """The heat map of the last second or two; see `SliceValues.damage`."""
        self._add_new_maps()
        return b"" if self._heat_map is None else np.rint(self._heat_map).astype(np.uint8).tobytes()

    def add(
        self,
        scored: ScoredSlice,
        spec: FeatureSpec,
        source_run: str,
        calibration: Callable[[], Calibration],
        audio: Audio | None = None,
    ) -> Score | None:
        """Returns a score if one is due. Only then is the slice's `calibration` asked for."""
        self._new_maps.append(scored.values.damage)
        if len(self._new_maps) == len(_MAP_WEIGHTS):
            self._add_new_maps()
        loss = self._loss.judge(scored.values, scored.seen_s)
        without_map = replace(scored, values=replace(scored.values, damage=b""), loss=loss)
        if not self.window.add(without_map, spec, self._window_s):
            return None
        score = score_of(self.window.slices, spec, source_run, calibration())
        self.latest_s = max(score.time, self.latest_s + _MIN_SCORE_INTERVAL_S)
        return replace(score, time=self.latest_s, audio=audio)

    def restart(self) -> None:
        """Empties the window, because its slices were misaligned or are of another source run."""
        self.window = Window()

    def _add_new_maps(self) -> None:
        if count := len(self._new_maps):
            maps = np.frombuffer(b"".join(self._new_maps), np.uint8).reshape(count, -1)
            before = maps[0].astype(np.float32) if self._heat_map is None else self._heat_map
            self._heat_map = before + _MAP_WEIGHTS[-count:] @ (maps - before)
            self._new_maps.clear()
