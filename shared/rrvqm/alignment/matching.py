"""Measures how well a receiver's frames match the source's, under each of several anchors."""

from typing import overload

import numpy as np
from msgspec import Struct
from msgspec.structs import astuple, replace
from numpy.typing import NDArray

from rrvqm.extraction.mapping import ONE_FRAME, ROUNDING_FRAMES, Numbers
from rrvqm.extraction.signature import (
    FLAT_CONTRAST_LEVELS,
    HELD_MOTION_RATIO,
    MAX_GAIN,
    MIN_GAIN,
    MOTIONLESS_LEVELS,
    SignatureTrack,
    rms,
)
from rrvqm.jit import kernel
from rrvqm.model.kernels.simd import inline
from rrvqm.wire.packing import CELLS, Floats, SignatureArray

ROUNDING_NOISE_LEVELS = 0.03
"""About the rounding of a thumbnail. Adding it keeps the logarithm of a perfect match finite."""
_MOTION_FLOOR_LEVELS = 10 * ROUNDING_NOISE_LEVELS
"""Added to a frame's motion before dividing by it, so that a still frame does not dominate."""
_TOLERANCE_RATIO, _TOLERANCE_FLOOR_LEVELS = 3, 0.2
"""A frame matches up to this multiple of the typical residual, plus the floor. The multiple covers
the spread between an encoder's frame types, and the floor covers a path with no noise at all."""

Flags = NDArray[np.bool_]
ResidualArrays = tuple[Floats, ...]
"""The fields of `Residuals` in order, which is the form that kernels take."""


class VideoPair(Struct, frozen=True):
    """Some of a receiver's frames, and the source that they are matched against."""

    signatures: SignatureArray
    """Consecutive frames of the receiver. A "row" is an index into these."""
    source: SignatureTrack
    fps: float
    """The source's frame rate."""
    weights: Floats
    """1 for each thumbnail cell that counts, and 0 for each that lies under a border or an
    overlay."""
    damaged: bool = False
    """The receiver is known to be losing packets."""
    weave: bool = False
    """Its frames are the source's fields, so each is matched as the frame that it is woven into."""
    is_split: bool = False
    """Its frames are single fields, in which fine detail can seem half a row out of place."""


class ResidualNoise(Struct, frozen=True):
    """The residuals of well-matched thumbnails, in levels. They depend on the compression."""

    typical: float
    starved: float
    """Above this, the picture is much worse than it has lately been."""


class Residuals(Struct, frozen=True):
    """RMS figures in levels, with a row for each frame and a column for each anchor.

    They are NaN where the source's frame is not at hand.
    """

    picture: Floats
    """The difference between the two thumbnails, once gain and offset are fitted."""
    change: Floats
    """The difference between their changes since the frame before. It pins down slow video."""
    unrelated_change: Floats
    """What `change` would be if the two videos moved independently."""
    source_motion: Floats
    motion: Floats
    """The receiver's motion. It has one column."""
    contrast: Floats
    """The standard deviation of the receiver's thumbnail. It has one column."""

    @property
    def arrays(self) -> ResidualArrays:
        return astuple(self)

    @property
    def cost(self) -> Floats:
        """A logarithm, so that each frame has the same weight whatever its motion and noise."""
        cost: Floats = np.log(
            (self.picture + ROUNDING_NOISE_LEVELS) * (self.change + ROUNDING_NOISE_LEVELS)
        )
        return cost

    @property
    def scaled_cost(self) -> Floats:
        """The cost relative to each frame's contrast and motion.

        It lets anchors be compared even when the source is at hand for different frames.
        """
        scaled: Floats = self.cost - np.log(
            (self.contrast + FLAT_CONTRAST_LEVELS) * (self.motion + _MOTION_FLOOR_LEVELS)
        )
        return scaled

    @property
    def held(self) -> Flags:
        """True where the receiver repeats a picture although the source moved."""
        return is_held(self.motion, self.source_motion)


def match(pair: VideoPair, anchors: Numbers, rows: Numbers | None = None) -> Residuals:
    """Matches all the pair's frames, or only those in `rows`. Ascending anchors are quickest."""
    rows = np.arange(len(pair.signatures)) if rows is None else rows
    if not pair.weave or not len(anchors):
        figures, own = _figures(pair, anchors, rows)
    else:
        figures = np.empty((4, len(rows), len(anchors)), np.float32)
        for phase in np.unique(anchors % ONE_FRAME):
            signatures, frames = woven(pair.signatures, pair.fps, phase)
            columns, whole = anchors % ONE_FRAME == phase, replace(pair, signatures=signatures)
            figures[:, :, columns], own = _figures(whole, anchors[columns], frames[rows])
        own[0, :, 0] = pair.signatures["motion"][rows]
    return Residuals(figures[0], figures[1], figures[2], figures[3], own[0], own[1])


def _figures(pair: VideoPair, anchors: Numbers, rows: Numbers) -> tuple[Floats, Floats]:
    """The first four fields of `Residuals`, and the other two."""
    figures = np.empty((4, len(rows), len(anchors)), np.float32)
    own = np.zeros((2, len(rows), 1), np.float32)
    source = pair.source
    _match(
        pair.signatures,
        rows,
        source.signatures,
        source.first,
        pair.fps,
        anchors,
        pair.weights,
        figures,
        own,
    )
    return figures, own


@overload
def is_held(motion: float, source_motion: float) -> bool: ...
@overload
def is_held(motion: Floats, source_motion: Floats) -> Flags: ...
def is_held(motion: Floats | float, source_motion: Floats | float) -> Flags | bool:
    """True where a frame moved so much less than its source that it is a repeated picture."""
    return motion + MOTIONLESS_LEVELS < HELD_MOTION_RATIO * source_motion


compiled_is_held = inline(is_held)
"""Only a kernel may call this."""


def is_flat(thumbnail: Floats) -> bool:
    """True if a thumbnail shows nothing that could be matched."""
    return rms(thumbnail - np.add.reduce(thumbnail) / CELLS) < FLAT_CONTRAST_LEVELS


def tolerance(typical_residual: float) -> float:
    """The residual, in levels, above which a frame is damaged or misaligned."""
    return _TOLERANCE_RATIO * typical_residual + _TOLERANCE_FLOOR_LEVELS


def shared_motion(pair: VideoPair, slots: Numbers) -> tuple[float, float]:
    """How much the two videos vary over time, in levels, and the share that they have in common.

    `slots` are the source's frames for the pair's. The share is near 1 for the same frames, and low
    for the same scene at another time.
    """
    received, original = (
        _variation(signatures["thumbnail"], pair.weights)
        for signatures in (pair.signatures, pair.source.take(slots))
    )
    power = float((received**2).sum() + (original**2).sum())
    size = (power / (2 * len(slots) * float(pair.weights.sum()))) ** 0.5
    return size, 2 * float((received * original).sum()) / max(power, 1e-9)


def _variation(thumbnails: Floats, weights: Floats) -> Floats:
    """The thumbnails less each cell's mean over time, and less each frame's mean over the cells."""
    varied = thumbnails - thumbnails.mean(axis=0)
    variation: Floats = (varied - (varied @ weights / weights.sum())[:, None]) * weights
    return variation


@kernel
def _match(
    signatures: SignatureArray,
    rows: Numbers,
    source: SignatureArray,
    first: int,
    fps: float,
    anchors: Numbers,
    weights: Floats,
    figures: Floats,
    own: Floats,
) -> None:
    figures.fill(np.nan)
    centred, moved = np.empty(CELLS, np.float32), np.empty(CELLS, np.float32)
    share = np.float32(1) / weights.sum()
    for index in range(len(rows)):
        signature, before = signatures[rows[index]], signatures[max(rows[index] - 1, 0)]
        if not signature["known"]:
            continue
        if signature["after_break"] or not before["known"]:
            before = signature
        own[0, index, 0] = signature["motion"]
        own[1, index, 0] = _centre(
            signature["thumbnail"], before["thumbnail"], weights, share, centred, moved
        )
        done, done_earlier = -1, -1
        for column in range(len(anchors)):
            phase = anchors[column] / ONE_FRAME + ROUNDING_FRAMES
            slot = int(np.floor(signature["time_s"] * fps + phase)) - first
            earlier = int(np.floor(before["time_s"] * fps + phase)) - first
            if not (0 <= slot < len(source) and source[slot]["known"]):
                done = -1
                continue
            if not (0 <= earlier <= slot and source[earlier]["known"]):
                earlier = slot
            if slot == done and earlier == done_earlier:
                for figure in range(4):
                    figures[figure, index, column] = figures[figure, index, column - 1]
                continue
            picture, change, unrelated = _residuals(
                centred,
                moved,
                source[slot]["thumbnail"],
                source[earlier]["thumbnail"],
                weights,
                share,
            )
            figures[0, index, column] = picture
            figures[1, index, column] = change
            figures[2, index, column] = unrelated
            figures[3, index, column] = source[slot]["motion"] if earlier < slot else 0
            done, done_earlier = slot, earlier


@kernel(fastmath=True)
def _mean(cells: Floats, weights: Floats, share: np.float32) -> np.float32:
    total = np.float32(0)
    for cell in range(CELLS):
        total += weights[cell] * cells[cell]
    return total * share


@kernel(fastmath=True)
def _centre(
    now: Floats, before: Floats, weights: Floats, share: np.float32, centred: Floats, moved: Floats
) -> float:
    # Changes are taken about the mean too: an encoder's rounding moves the whole picture by up
    # to a level with each type of frame, in a rhythm that can pass for the source's own.
    mean, mean_before = _mean(now, weights, share), _mean(before, weights, share)
    power = np.float32(0)
    for cell in range(CELLS):
        centred[cell] = weights[cell] * (now[cell] - mean)
        moved[cell] = centred[cell] - weights[cell] * (before[cell] - mean_before)
        power += centred[cell] * centred[cell]
    return float(np.sqrt(power * share))


@kernel(fastmath=True)
def _residuals(
    centred: Floats, moved: Floats, now: Floats, before: Floats, weights: Floats, share: np.float32
) -> tuple[float, float, float]:
    mean, mean_before = _mean(now, weights, share), _mean(before, weights, share)
    power = common = picture = change = unrelated = np.float32(0)
    for cell in range(CELLS):
        original = weights[cell] * (now[cell] - mean)
        power += original * original
        common += original * centred[cell]
    gain = min(max(common / (power + np.float32(1e-6)), np.float32(MIN_GAIN)), np.float32(MAX_GAIN))
    for cell in range(CELLS):
        original = gain * weights[cell] * (now[cell] - mean)
        step = original - gain * weights[cell] * (before[cell] - mean_before)
        picture += (centred[cell] - original) * (centred[cell] - original)
        change += (moved[cell] - step) * (moved[cell] - step)
        unrelated += moved[cell] * moved[cell] + step * step
    return np.sqrt(picture * share), np.sqrt(change * share), np.sqrt(unrelated * share)


# --- The signatures that a receiver's frames would have once woven into the source's frames ---
# A woven frame's thumbnail is the mean of its two fields', so the server can try every pairing.


def woven(signatures: SignatureArray, fps: float, anchor: int) -> tuple[SignatureArray, Numbers]:
    """A signature for each slot that the frames fall in, and for each frame the index of its own.

    Only the anchor's fraction of a frame matters. The frames are chosen as the slicer chooses them.
    """
    times, thumbnails = signatures["time_s"], signatures["thumbnail"]
    places = np.floor(2 * (times * fps + anchor / ONE_FRAME + ROUNDING_FRAMES)).astype(np.int64)
    slots, firsts, own = np.unique(places // 2, return_index=True, return_inverse=True)
    fields = 2 * slots[:, None] + np.arange(2)
    rows = np.searchsorted(places, fields)
    # A field in which no frame falls repeats the frame before it.
    rows -= (rows < len(places)) & (places[rows.clip(max=len(places) - 1)] != fields)
    if len(places) > 1:
        # A frame that is not at hand, at either end, is extrapolated.
        after, before = 2 * thumbnails[[-1, 0]] - thumbnails[[-2, 1]]
        thumbnails = np.vstack([thumbnails, after, before])
    result = signatures[firsts]
    result["thumbnail"] = thumbnails[rows % len(thumbnails)].mean(axis=1)
    return result, own
