"""What each frame says for and against each anchor, and how it fits under the one chosen."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.delay.search import MAX_FRAME_COST, REACH_FRAMES
from rrvqm.alignment.matching import (
    Flags,
    ResidualArrays,
    ResidualNoise,
    Residuals,
    VideoPair,
    compiled_is_held,
    tolerance,
)
from rrvqm.extraction.mapping import ONE_FRAME, Numbers, compiled_slot_at
from rrvqm.extraction.signature import FLAT_CONTRAST_LEVELS, MOTIONLESS_LEVELS, ComparedCells
from rrvqm.model.kernels.simd import inline, routine, shared
from rrvqm.wire.packing import CELLS, Floats, SignatureArray

# --- Finding the source's frames that lie in a fade ---
# Matching fits a gain and an offset to each frame, so every frame of a fade fits every other. What
# is left is the encoder's lag, which would pass for a change of delay or of levels.

_APART_FRAMES = 2
"""A frame is compared with the one this far before it, so that a fade on twos is found too."""
_MAX_MOTION_OF_FADE = 0.3
"""In a fade, what a change of contrast leaves unexplained is under this share of that change."""


@shared
def _is_fading(source: SignatureArray, row: int) -> bool:
    """True if that frame differs from an earlier one mainly in its contrast."""
    if not _APART_FRAMES <= row < len(source):
        return False
    if not (source[row]["known"] and source[row - _APART_FRAMES]["known"]):
        return False
    now, before = source[row]["thumbnail"], source[row - _APART_FRAMES]["thumbnail"]
    mean = mean_before = 0.0
    for cell in range(CELLS):
        mean += now[cell]
        mean_before += before[cell]
    mean, mean_before = mean / CELLS, mean_before / CELLS
    whole = common = power = 0.0
    for cell in range(CELLS):
        was = before[cell] - mean_before
        change = now[cell] - mean - was
        whole += change * change
        common += change * was
        power += was * was
    # Mean squares, in levels squared: of the change, and of its part that follows the picture.
    whole, contrast = whole / CELLS, (common / CELLS) ** 2 / (power / CELLS + 1e-6)
    return whole - contrast < _MAX_MOTION_OF_FADE**2 * contrast and contrast > MOTIONLESS_LEVELS**2


# --- Telling a picture that stands still from one that moves wrongly ---

_MAX_MOTION_OF_THUMBNAIL = 4.0
"""A signature's motion is taken on a finer grid. For noise, it is this multiple of the cells'."""
_DRAWING_S = 0.13
"""The source has a new picture within this time, even if it is animation on threes."""


def with_shown_motion(fit: Residuals, pair: VideoPair) -> Residuals:
    """The fit with each frame's motion, less what a ticker adds in the cells that are left out."""
    if np.count_nonzero(pair.weights) == len(pair.weights):
        return fit
    motion: Floats = pair.signatures["motion"].copy()
    inside = ComparedCells(pair.weights).motions(pair.signatures)
    motion[1:] = np.minimum(motion[1:], _MAX_MOTION_OF_THUMBNAIL * inside)
    # The first frame has none before it here, and is taken to move as the second does.
    motion[0] = motion[:2].min()
    return replace(fit, motion=motion.reshape(-1, 1))


@shared
def _stands_still(
    signatures: SignatureArray, row: int, motion: float, source_motion: Floats, columns: Numbers
) -> bool:
    """True if a frame moved far less than the source did around that time.

    The source's own frame cannot show that, if it or the cadence repeats a picture there anyway.
    `columns` says which column of `source_motion` holds for each row.
    """
    count, until_s = len(signatures), signatures[0]["time_s"] + _DRAWING_S
    reach, around = 1, 0.0
    while reach + 1 < count and signatures[reach + 1]["time_s"] < until_s:
        reach += 1
    for near in range(max(row - reach, 0), min(row + reach + 1, count)):
        if source_motion[near, columns[near]] > around:
            around = source_motion[near, columns[near]]
    return compiled_is_held(motion, around)


# --- Weighing each frame against each anchor that is tried ---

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
def _is_moving(motion: float, contrast: float) -> bool:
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
        in_fade[row] = may_fade and is_close and _is_fading(source, slots[row, locked] - first)
        fits_lock = is_close or picture[row, locked] < _HELD_RESIDUAL_RATIO * least
        is_repeat = fits_lock and compiled_is_held(motion, source_motion[row, locked])
        # A frame that fits anywhere ranks all anchors, or the edge of fitting would pass for
        # evidence.
        counts = fits_anywhere and _is_moving(motion, contrast) and not (is_repeat or in_fade[row])
        for column in range(len(tried)):
            costs[row, column] = min(costs[row, column] - lowest, MAX_FRAME_COST) if counts else 0
            is_evidence[row] |= costs[row, column] > 0
        bias = np.float32(_STARVED_LOCK_BIAS_COST if starved[row] or is_split else _LOCK_BIAS_COST)
        for column in range(len(tried)):
            is_against = is_evidence[row] and slots[row, column] != slots[row, locked]
            biased[row, column] = costs[row, column] + (bias if is_against else np.float32(0))


# --- Describing how each frame fits, once it has been given an anchor ---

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
            and not _stands_still(signatures, row, motion, source_motion, columns)
        )
        lost[row] = misfit[row] and _is_moving(motion, contrast)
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
