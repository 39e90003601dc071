"""The rolling window of scored slices, and when a score is due."""

from collections.abc import Sequence

from msgspec import Struct

from rrvqm.model.grid import slice_frames
from rrvqm.model.pooling import SliceValues, pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.results import Calibration, Score

LEAST_WINDOW_S = 2.0


class Scored(Struct, frozen=True, array_like=True):
    index: int
    time_s: float
    """The receiver's timestamp at the slice's last frame."""
    seen_s: float
    values: SliceValues


class Window(Struct):
    """It runs on the receiver's time, since a stall shows some of the source's slices twice."""

    slices: list[Scored] = []
    scored_s: float | None = None
    """The timestamp of the last score."""

    def add(self, new: Scored, spec: FeatureSpec, window_s: float) -> bool:
        """Whether a score is now due: at whole seconds of the source, so that receivers agree."""
        slice_s = slice_seconds(spec)
        reach_s = (round(window_s / slice_s) - 0.5) * slice_s
        self.slices = [
            *(
                old
                for old in self.slices
                if 0 <= new.time_s - old.time_s < reach_s and new.seen_s - old.seen_s < 2 * window_s
            ),
            new,
        ]
        if len(self.slices) < round(min(LEAST_WINDOW_S, window_s) / slice_s + 0.49):
            return False
        every = slices_per_score(spec)
        to_go = -(new.index + 1) % every
        if self.scored_s is None:
            due = to_go == 0 or to_go > every // 2
        else:
            waited = (new.time_s - self.scored_s) / (every * slice_s)
            due = waited > 0.45 if to_go == 0 else waited > 1.1 and to_go > every // 2
        if due:
            self.scored_s = new.time_s
        return due


def slice_seconds(spec: FeatureSpec) -> float:
    return slice_frames(spec.format.fps) * spec.format.rate[1] / spec.format.rate[0]


def slices_per_score(spec: FeatureSpec) -> int:
    return max(1, round(1 / slice_seconds(spec)))


def score_of(
    slices: Sequence[Scored],
    spec: FeatureSpec,
    source_run: str,
    calibration: Calibration,
    expected: int = 0,
) -> Score:
    """Coverage is of the time that the slices span, or of `expected` slices if that is more."""
    quality = pool([piece.values for piece in slices])
    slice_s, length = slice_seconds(spec), slice_frames(spec.format.fps)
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
        source_run=source_run,
        source_frames=(
            min(piece.index for piece in slices) * length,
            (slices[-1].index + 1) * length,
        ),
        window_s=round(count * slice_s, 3),
        coverage=round(len(slices) / count, 4),
        calibration=calibration,
        time=slices[-1].seen_s,
    )
