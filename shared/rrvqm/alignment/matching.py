"""How well a receiver's frames match the source's, under each of some anchors."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rrvqm.extraction.mapping import FRAME, ROUNDING, Numbers
from rrvqm.extraction.thresholds import (
    FLAT_CONTRAST_LEVELS,
    HELD_MOTION_RATIO,
    MAX_GAIN,
    MIN_GAIN,
    MOTIONLESS_LEVELS,
)
from rrvqm.extraction.track import Track
from rrvqm.jit import kernel
from rrvqm.wire.payloads import CELLS, Floats, SignatureArray

_NOISE = 0.03
"""Keeps the logarithm of a perfect match finite; about the thumbnails' rounding."""

Flags = NDArray[np.bool_]


@dataclass(frozen=True, slots=True)
class Pair:
    """What is being matched."""

    signatures: SignatureArray
    """Consecutive frames of the receiver."""
    source: Track
    fps: float
    weights: Floats
    """1 for the cells that count, and 0 for those under a border."""
    damaged: bool = False
    """The receiver is known to be losing packets."""


@dataclass(frozen=True, slots=True)
class Fit:
    """RMS figures in levels, by frame and anchor. NaN where the source's frame is not at hand."""

    level: Floats
    """What is left between the thumbnails once gain and offset are fitted."""
    change: Floats
    """The same for their changes since the frame before. This is what pins slow video."""
    swing: Floats
    """What `change` would be if the two changes were unrelated."""
    source_motion: Floats
    motion: Floats
    """The receiver's; one column."""
    contrast: Floats
    """The standard deviation of the receiver's thumbnail; one column."""

    @property
    def cost(self) -> Floats:
        """Logarithms, so that each frame has a like say whatever its motion and noise."""
        cost: Floats = np.log((self.level + _NOISE) * (self.change + _NOISE))
        return cost

    @property
    def scaled_cost(self) -> Floats:
        """Against each frame's own contrast and motion, to compare anchors that share no frames."""
        scaled: Floats = self.cost - np.log(
            (self.contrast + FLAT_CONTRAST_LEVELS) * (self.motion + 10 * _NOISE)
        )
        return scaled

    @property
    def stale(self) -> Flags:
        return self.motion + MOTIONLESS_LEVELS < HELD_MOTION_RATIO * self.source_motion


def match(pair: Pair, anchors: Numbers, rows: Numbers | None = None) -> Fit:
    """Of all the pair's frames, or of those in `rows`. Ascending anchors are quickest."""
    rows = np.arange(len(pair.signatures)) if rows is None else rows
    figures = np.full((4, len(rows), len(anchors)), np.nan, np.float32)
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
    return Fit(figures[0], figures[1], figures[2], figures[3], own[0], own[1])


def tolerance(usual: float) -> float:
    """The residual above which a frame is damaged or misplaced, given the usual one."""
    return 3 * usual + 0.2


def shared_motion(pair: Pair, slots: Numbers) -> tuple[float, float]:
    """How much the two vary over the pair's frames, in levels, and the share that is common.

    The share is near 1 for the same frames, and low for the same scene at another time.
    """
    ours, theirs = (
        _variation(signatures["thumbnail"], pair.weights)
        for signatures in (pair.signatures, pair.source.take(slots))
    )
    power = float((ours**2).sum() + (theirs**2).sum())
    size = (power / (2 * len(slots) * float(pair.weights.sum()))) ** 0.5
    return size, 2 * float((ours * theirs).sum()) / max(power, 1e-9)


def _variation(thumbnails: Floats, weights: Floats) -> Floats:
    """About each cell's mean over time, and each frame's over the cells."""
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
            phase = anchors[column] / FRAME + ROUNDING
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
            level, change, swing = _residuals(
                centred,
                moved,
                source[slot]["thumbnail"],
                source[earlier]["thumbnail"],
                weights,
                share,
            )
            figures[0, index, column] = level
            figures[1, index, column] = change
            figures[2, index, column] = swing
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
    power = common = level = change = swing = np.float32(0)
    for cell in range(CELLS):
        theirs = weights[cell] * (now[cell] - mean)
        power += theirs * theirs
        common += theirs * centred[cell]
    gain = min(max(common / (power + np.float32(1e-6)), np.float32(MIN_GAIN)), np.float32(MAX_GAIN))
    for cell in range(CELLS):
        theirs = gain * weights[cell] * (now[cell] - mean)
        step = theirs - gain * weights[cell] * (before[cell] - mean_before)
        level += (centred[cell] - theirs) * (centred[cell] - theirs)
        change += (moved[cell] - step) * (moved[cell] - step)
        swing += moved[cell] * moved[cell] + step * step
    return np.sqrt(level * share), np.sqrt(change * share), np.sqrt(swing * share)
