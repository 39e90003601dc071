"""Describes how each frame fits the source, once it has been given an anchor."""

import numpy as np
from msgspec import Struct

from rrvqm.alignment.delay_search import REACH_FRAMES
from rrvqm.alignment.frame_costs import FrameCosts, is_moving
from rrvqm.alignment.matching import (
    Flags,
    ResidualArrays,
    ResidualNoise,
    Residuals,
    VideoPair,
    compiled_is_held,
    tolerance,
)
from rrvqm.alignment.stillness import stands_still
from rrvqm.extraction.mapping import ONE_FRAME, Numbers
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS
from rrvqm.model.kernels.simd import routine
from rrvqm.wire.payloads import Floats, SignatureArray

# Whether a frame is another programme's.
_OTHER_SCENE_RESIDUAL_OF_CONTRAST = 0.55
"""A residual of this share of the contrast is a correlation of about 0.85."""
_OTHER_MOTION_CHANGE_RATIO = 0.9
"""Above this share of an unrelated video's change residual, the motion is not the source's."""
_SCENE_CUT_MOTION_OF_CONTRAST = 0.3
"""A frame that differs from the one before by this share of its contrast begins a new scene."""


class DelayPath(Struct, frozen=True):
    """The best anchor for each frame of a pair, and how each frame fits under it."""

    anchors: Numbers
    slots: Numbers
    """The source's frame that each shows."""
    residual: Floats
    """In levels. NaN where the source's frame is not at hand."""
    lead: Floats
    """Its anchor's lead in cost over each whole frame within `REACH_FRAMES`, itself included."""
    best_side: Numbers
    """The column of `lead` at which it matches best, or -1 if it shows no preference."""
    matched: Flags
    """The frame fits the source, and is not a held picture."""
    lost: Flags
    """It moves, but does not fit: it is damaged, misaligned or another programme."""
    misfit: Flags
    """It has detail and is not held, but does not fit. Unlike a lost frame, it may be still."""
    unlike: Flags
    """It shows another scene than the source's, or moves in another way."""
    scene_cut: Flags
    """It shows another scene than the frame before."""
    in_fade: Flags
    """It fits a source that is fading, and so says nothing of the delay or the levels."""
    doubted: Flags
    """It is too near a change of anchor to say on which side it lies."""
    settled_rows: int
    """Later frames may yet change the anchors from this row on."""

    @property
    def has_lost_frames(self) -> bool:
        return bool(np.count_nonzero(self.lost) or np.count_nonzero(np.isnan(self.residual)))


def describe_path(
    pair: VideoPair,
    fit: Residuals,
    weighed: FrameCosts,
    tried: Numbers,
    columns: Numbers,
    noise: ResidualNoise,
    doubts: tuple[Flags, int],
) -> DelayPath:
    """`columns` picks each frame's anchor from `tried`. `doubts` are the path's last two fields."""
    count = len(columns)
    anchors, slots, sides = np.empty(count, int), np.empty(count, int), np.empty(count, int)
    residual = np.empty(count, np.float32)
    lead = np.empty((count, 2 * REACH_FRAMES + 1), np.float32)
    table = np.empty((5, count), np.bool_)
    flags = table[0], table[1], table[2], table[3], table[4]
    _judge(pair.signatures, fit.arrays, columns, tolerance(noise.typical), residual, flags)
    costs = weighed.slots, weighed.costs, weighed.starved
    _compare_neighbours(costs, tried, columns, (anchors, slots, lead, sides))
    return DelayPath(anchors, slots, residual, lead, sides, *flags, weighed.in_fade, *doubts)


@routine
def _judge(
    signatures: SignatureArray,
    fit: ResidualArrays,
    columns: Numbers,
    close_levels: float,
    residuals: Floats,
    flags: tuple[Flags, Flags, Flags, Flags, Flags],
) -> None:
    picture, change, unrelated, source_motion, motions, contrasts = fit
    matched, lost, misfit, unlike, scene_cut = flags
    for row, column in enumerate(columns):
        residual, motion, contrast = picture[row, column], motions[row, 0], contrasts[row, 0]
        is_close, is_detailed = residual <= close_levels, contrast >= FLAT_CONTRAST_LEVELS
        residuals[row] = residual
        matched[row] = is_close and not compiled_is_held(motion, source_motion[row, column])
        misfit[row] = (
            residual > close_levels
            and is_detailed
            and not stands_still(signatures, row, motion, source_motion, columns)
        )
        lost[row] = misfit[row] and is_moving(motion, contrast)
        other_scene = residual > _OTHER_SCENE_RESIDUAL_OF_CONTRAST * contrast
        other_motion = change[row, column] > _OTHER_MOTION_CHANGE_RATIO * unrelated[row, column]
        unlike[row] = is_detailed and not is_close and (other_scene or (lost[row] and other_motion))
        scene_cut[row] = motion > _SCENE_CUT_MOTION_OF_CONTRAST * contrast


@routine
def _compare_neighbours(
    weighed: tuple[Numbers, Floats, Flags],
    tried: Numbers,
    columns: Numbers,
    found: tuple[Numbers, Numbers, Floats, Numbers],
) -> None:
    """A neighbour that was not tried is stood in for by the next anchor that was, or the last."""
    all_slots, costs, starved = weighed
    anchors, slots, leads, best_sides = found
    for row, column in enumerate(columns):
        anchors[row], slots[row] = tried[column], all_slots[row, column]
        beside, best, least = 0, -1, 0.0
        for side in range(2 * REACH_FRAMES + 1):
            neighbour = tried[column] + (side - REACH_FRAMES) * ONE_FRAME
            while beside < len(tried) - 1 and tried[beside] < neighbour:
                beside += 1
            lead = costs[row, beside] - costs[row, column]
            leads[row, side] = 0 if starved[row] and lead < 0 else lead
            if leads[row, side] < least:
                best, least = side, leads[row, side]
            elif leads[row, side] > 0 and best < 0:
                best = REACH_FRAMES
        best_sides[row] = best
