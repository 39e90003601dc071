"""Gives the source's still the levels and colours of the receiver's, so that they can be compared.

The fit is robust, so an overlay does not pull it. It covers gain, offset, gamma, saturation and a
wrong colour matrix, none of which is local.
"""

import numpy as np

from rrvqm.detection.rectangles import Mask
from rrvqm.extraction.still_image import NEUTRAL_CHROMA
from rrvqm.wire.payloads import Floats

_STEP_PIXELS = 4
"""One pixel in this many each way is fitted, which leaves about 900."""
_ROUNDS = 2
"""The weights hardly change after this many fits."""
_OUTLIER_TIMES, _MIN_OUTLIER_LEVELS = 3.0, 8.0
"""A pixel is left out if its error is over this many times the median and this many levels."""
_RIDGE = 0.05
"""This pull towards no change keeps the fit stable on a picture with few levels or no colour."""


def matched_levels(original: Floats, seen: Floats, compared: Mask, gain: float) -> Floats:
    """`original` as the receiver would show it. Both have the shape (3, height, width)."""
    luma, cb, cr = (original - NEUTRAL_CHROMA) / NEUTRAL_CHROMA
    square = luma * luma
    terms = np.stack((np.ones_like(luma), luma, square, square * luma, cb, cr))
    sampled = np.s_[..., ::_STEP_PIXELS, ::_STEP_PIXELS]
    if not (chosen := compared[sampled]).any():
        return original
    design = terms[sampled][:, chosen].astype(np.float64)
    change = (seen[sampled] - original[sampled])[:, chosen].astype(np.float64)
    fit = np.zeros((3, len(terms)))
    fit[0, 1] = (gain - 1) * NEUTRAL_CHROMA
    middle = change.shape[1] // 2
    fit[:, 0] = np.partition(change - fit @ design, middle)[:, middle]
    for _ in range(_ROUNDS):
        errors = np.abs(change - fit @ design).max(axis=0)
        limit = max(_OUTLIER_TIMES * np.partition(errors, middle)[middle], _MIN_OUTLIER_LEVELS)
        kept = design * (errors <= limit)
        fit = np.linalg.solve(kept @ design.T + _RIDGE * np.eye(len(terms)), kept @ change.T).T
    changes = fit.astype(np.float32) @ terms.reshape(len(terms), -1)
    expected: Floats = original + changes.reshape(original.shape)
    # A path that stretches the levels also clips them.
    expected[0].clip(seen[0].min(), seen[0].max(), out=expected[0])
    return expected
