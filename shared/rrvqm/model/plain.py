"""The General Model in float64, step by step as Pinson and Wolf (2004) give it in section VII.

This is the specification that the kernels are tested against. It holds whole clips in memory and
is far slower, so the product does not run it. The paper's numbers are written out where they are
used, so that it can be read beside the paper. Arrays of video are (frames, rows, columns).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rrvqm.geometry import Correction, Region
from rrvqm.model.constants import TAPS, WEIGHTS
from rrvqm.model.grid import MARGIN, scored_region, slice_frames
from rrvqm.model.kernels.memory import Doubles
from rrvqm.picture import Picture

_NO_CORRECTION = Correction()
_FILTER = np.array([*(-tap for tap in reversed(TAPS)), 0, *TAPS])


class Features(NamedTuple):
    """Each has the shape (slices, blocks), except `cb` and `cr`, which have (frames, blocks)."""

    si: Doubles
    hv: Doubles
    ct_ati: Doubles
    cb: Doubles
    cr: Doubles


def features(
    pictures: Sequence[Picture],
    fps: Fraction,
    correction: Correction = _NO_CORRECTION,
    region: Region | None = None,
) -> Features:
    """The features of `region`, which is the whole scored region unless given."""
    frames = slice_frames(fps)
    pictures = pictures[: len(pictures) // frames * frames]
    region = region or scored_region(pictures[0].width, pictures[0].height)
    y, cb, cr = np.stack([_samples(picture, region, correction) for picture in pictures], axis=1)

    h = _weigh(_weigh(y, np.ones(13), axis=1), _FILTER, axis=2)
    v = _weigh(_weigh(y, np.ones(13), axis=2), _FILTER, axis=1)
    si = np.hypot(h, v)
    off_axis = np.arctan2(np.minimum(abs(h), abs(v)), np.maximum(abs(h), abs(v)))
    hv = np.where((si > 20) & (off_axis < 0.225), si, 0)
    hv_bar = np.where((si > 20) & (off_axis >= 0.225), si, 0)

    y, cb, cr = (video[:, MARGIN:-MARGIN, MARGIN:-MARGIN] for video in (y, cb, cr))
    # The first frame has nothing before it, so the first slice has one difference fewer.
    ati = np.ma.masked_invalid(abs(np.diff(y, axis=0, prepend=np.nan)))
    motion = np.ma.filled(_blocks(ati, 4, frames).std(axis=2), 0)
    contrast = _blocks(y, 4, frames).std(axis=2)

    return Features(
        si=_blocks(si, 8, frames).std(axis=2),
        hv=np.maximum(_blocks(hv, 8, frames).mean(axis=2), 3)
        / np.maximum(_blocks(hv_bar, 8, frames).mean(axis=2), 3),
        ct_ati=np.maximum(contrast, 3) * np.maximum(motion, 3),
        cb=_blocks(cb, 8, 1).mean(axis=2),
        cr=_blocks(cr, 8, 1).mean(axis=2),
    )


def parameters(original: Features, processed: Features) -> dict[str, float]:
    """The seven parameters: the features compared block by block, and pooled in space and time."""
    si_loss = np.minimum(np.maximum(processed.si, 12) / np.maximum(original.si, 12) - 1, 0)
    si_gain = np.maximum(np.log10(np.maximum(processed.si, 8) / np.maximum(original.si, 8)), 0)
    hv_loss = np.minimum(processed.hv / original.hv - 1, 0)
    hv_gain = np.maximum(np.log10(processed.hv / original.hv), 0)
    ct_ati_gain = np.maximum(processed.ct_ati / original.ct_ati - 1, 0)
    colour = np.hypot(processed.cb - original.cb, 1.5 * (processed.cr - original.cr))
    found = {
        "si_loss": _level(_mean_below(si_loss, 0.05), 0.1),
        "hv_loss": max(_mean_below(hv_loss, 0.05).mean() ** 2 - 0.06, 0),
        "hv_gain": _mean_above(hv_gain, 0.95).mean(),
        "chroma_spread": max(float(_level(_deviation(colour), 0.1)) - 0.6, 0),
        "si_gain": min(max(si_gain.mean() - 0.004, 0), 0.14),
        "ct_ati_gain": _level(ct_ati_gain.mean(axis=1), 0.1),
        "chroma_extreme": _deviation(_mean_above(colour, 0.99) - _level(colour, 0.99)),
    }
    return {name: float(value) for name, value in found.items()}


def vqm(parameters: dict[str, float]) -> float:
    """The weighted sum of the parameters, clipped at 0 and compressed above 1."""
    total = max(sum(WEIGHTS[name] * value for name, value in parameters.items()), 0)
    return 1.5 * total / (0.5 + total) if total > 1 else total


def _samples(picture: Picture, region: Region, correction: Correction) -> Doubles:
    """Y, Cb and Cr of the region and its margin, corrected, on the 8-bit studio scale."""
    rows = np.arange(region.top - MARGIN, region.bottom + MARGIN) + correction.shift_y
    columns = np.arange(region.left - MARGIN, region.right + MARGIN) + correction.shift_x
    rows, columns = rows.clip(0, picture.height - 1), columns.clip(0, picture.width - 1)
    down, across = picture.chroma_step
    replicated = np.ix_(rows // down, columns // across)
    y = np.polyval(picture.luma_levels, picture.y[np.ix_(rows, columns)].astype(float))
    cb = np.polyval(picture.chroma_levels, picture.cb[replicated].astype(float))
    cr = np.polyval(picture.chroma_levels, picture.cr[replicated].astype(float))
    return np.stack([(y - correction.offset) / correction.gain, cb, cr])


def _weigh(video: Doubles, taps: Doubles, axis: int) -> Doubles:
    """Filter along one axis, keeping only the outputs for which all the taps have samples."""
    return sliding_window_view(video, len(taps), axis) @ taps


def _blocks(video: Doubles, side: int, frames: int) -> Doubles:
    """Regroup as (slices, blocks, the samples of a block)."""
    length, height, width = video.shape
    split = video.reshape(length // frames, frames, height // side, side, width // side, side)
    return split.transpose(0, 2, 4, 1, 3, 5).reshape(length // frames, -1, frames * side * side)


def _rank(values: Doubles, share: float) -> int:
    return math.floor((int(values.shape[-1]) - 1) * share + 0.5)


def _level(values: Doubles, share: float) -> Doubles:
    return np.sort(values)[..., _rank(values, share)]


def _mean_below(values: Doubles, share: float) -> Doubles:
    return np.asarray(np.sort(values)[..., : _rank(values, share) + 1].mean(axis=-1))


def _mean_above(values: Doubles, share: float) -> Doubles:
    return np.asarray(np.sort(values)[..., _rank(values, share) :].mean(axis=-1))


def _deviation(values: Doubles) -> Doubles:
    return np.asarray(values.std(axis=-1, ddof=min(1, values.shape[-1] - 1)))
