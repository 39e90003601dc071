"""Weighs what each frame says for and against each anchor that is tried."""

import numpy as np
from msgspec import Struct

from rrvqm.alignment.fades import is_fading
from rrvqm.alignment.matching import (
    Flags,
    ResidualArrays,
    ResidualNoise,
    Residuals,
    VideoPair,
    compiled_is_held,
    tolerance,
)
from rrvqm.alignment.viterbi import MAX_FRAME_COST
from rrvqm.extraction.mapping import Numbers, compiled_slot_at
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS, MOTIONLESS_LEVELS
from rrvqm.model.kernels.simd import inline, routine
from rrvqm.wire.payloads import Floats, SignatureArray

_LOCK_BIAS_COST = 0.08
"""Each frame favours the lock by this much, which outweighs an encoder's lag on slow video."""
_STARVED_LOCK_BIAS_COST = 0.45
"""The same when the picture is worse than it has been. A starved encoder lags by whole frames."""
_UNFIT_COST = 1e3
"""The cost of an anchor that a frame does not count for. No residual costs as much."""

# Whether a frame counts as evidence.
_IN_STEP_CHANGE_RATIO, _IN_STEP_RESIDUAL_OF_CONTRAST = 0.5, 0.3
"""A damaged frame still counts if its change residual is within this share of an unrelated
video's, and its picture residual within this share of its contrast."""
_MIN_FADE_RATIO = 1.05
"""Unless the frames' contrast varies by this ratio, no fade is looked for."""
_HELD_RESIDUAL_RATIO = 1.5
"""A held frame does not count if it fits the lock within this multiple of its best residual."""


class FrameCosts(Struct, frozen=True):
    """Each array has a row for each frame, and the first three have a column for each anchor."""

    slots: Numbers
    costs: Floats
    """A frame's costs above its lowest, capped. They are all 0 for a frame that fits nowhere."""
    biased: Floats
    """The same, with a bias against each anchor that gives another slot than the lock does."""
    is_evidence: Flags
    starved: Flags
    """The frame is much worse than the picture has lately been, or packets are being lost."""
    in_fade: Flags


def weigh_frames(
    pair: VideoPair, fit: Residuals, tried: Numbers, locked: int, noise: ResidualNoise
) -> FrameCosts:
    """`fit` is that of the pair under the anchors `tried`. `locked` is the lock's column."""
    shape = fit.picture.shape
    slots, flags = np.empty(shape, np.int64), np.zeros((3, shape[0]), np.bool_)
    found = FrameCosts(slots, fit.cost, np.empty(shape, np.float32), flags[0], flags[1], flags[2])
    _weigh(
        (pair.signatures, pair.source.signatures, pair.source.first, pair.fps),
        fit.arrays,
        tried,
        locked,
        (tolerance(noise.typical), noise.starved, pair.damaged, pair.is_split),
        (slots, found.costs, found.biased, found.is_evidence, found.starved, found.in_fade),
    )
    return found


@inline
def is_moving(motion: float, contrast: float) -> bool:
    """True for a frame that has detail, and is no repeat of the one before."""
    return motion > MOTIONLESS_LEVELS and contrast >= FLAT_CONTRAST_LEVELS


@routine
def _weigh(
    videos: tuple[SignatureArray, SignatureArray, int, float],
    fit: ResidualArrays,
    tried: Numbers,
    locked: int,
    conditions: tuple[float, float, bool, bool],
    found: tuple[Numbers, Floats, Floats, Flags, Flags, Flags],
) -> None:
    """Fills the arrays of a `FrameCosts`. Its `costs` begin as those of the residuals."""
    signatures, source, first, fps = videos
    picture, change, unrelated, source_motion, motions, contrasts = fit
    close_levels, starved_levels, damaged, is_split = conditions
    slots, costs, biased, is_evidence, starved, in_fade = found
    most = faintest = contrasts[0, 0]
    for row in range(len(picture)):
        most = contrasts[row, 0] if contrasts[row, 0] > most else most
        faintest = contrasts[row, 0] if contrasts[row, 0] < faintest else faintest
    may_fade = most > _MIN_FADE_RATIO * faintest
    for row in range(len(picture)):
        motion, contrast = motions[row, 0], contrasts[row, 0]
        least, lowest, fits_anywhere = np.nan, np.float32(_UNFIT_COST), False
        for column in range(len(tried)):
            slots[row, column] = compiled_slot_at(signatures[row]["time_s"], fps, tried[column])
            residual = picture[row, column]
            least = residual if residual < least or np.isnan(least) else least
            if compiled_is_held(motion, source_motion[row, column]) or np.isnan(residual):
                costs[row, column] = _UNFIT_COST
                continue
            lowest = costs[row, column] if costs[row, column] < lowest else lowest
            # Damage leaves a large residual, but the picture still moves as the source's did.
            in_step = change[row, column] < _IN_STEP_CHANGE_RATIO * unrelated[row, column]
            in_step &= residual < _IN_STEP_RESIDUAL_OF_CONTRAST * contrast
            fits_anywhere |= residual <= close_levels or in_step
        starved[row] = least > starved_levels or damaged
        is_close = picture[row, locked] <= close_levels
        in_fade[row] = may_fade and is_close and is_fading(source, slots[row, locked] - first)
        fits_lock = is_close or picture[row, locked] < _HELD_RESIDUAL_RATIO * least
        is_repeat = fits_lock and compiled_is_held(motion, source_motion[row, locked])
        # A frame that fits anywhere ranks all anchors, or the edge of fitting would pass for
        # evidence.
        counts = fits_anywhere and is_moving(motion, contrast) and not (is_repeat or in_fade[row])
        for column in range(len(tried)):
            costs[row, column] = min(costs[row, column] - lowest, MAX_FRAME_COST) if counts else 0
            is_evidence[row] |= costs[row, column] > 0
        bias = np.float32(_STARVED_LOCK_BIAS_COST if starved[row] or is_split else _LOCK_BIAS_COST)
        for column in range(len(tried)):
            is_against = is_evidence[row] and slots[row, column] != slots[row, locked]
            biased[row, column] = costs[row, column] + (bias if is_against else np.float32(0))
