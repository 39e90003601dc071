"""Chooses the source's thumbnails that a destination tries when it knows no delay or geometry."""

import numpy as np

from rrvqm.alignment.inputs import Inputs
from rrvqm.extraction.mapping import slots_of
from rrvqm.extraction.thresholds import FLAT_CONTRAST_LEVELS
from rrvqm.wire.messages import MAX_OUTLINES, Outlines
from rrvqm.wire.packing import pack_outlines

_MIN_STEP_LEVELS = 0.3
"""A thumbnail that has changed by less than this since the last one that was chosen adds
nothing."""


def choose_outlines(inputs: Inputs, signature: np.void) -> Outlines | None:
    """Of the frames that the receiver's frame could show, some at even steps of change.

    Returns None if the source has none with any detail.
    """
    anchors, track = inputs.plausible_anchors(signature), inputs.reference.track
    if not anchors:
        return None
    first, last = slots_of(signature["time_s"], inputs.fps, np.array([anchors[0], anchors[-1]]))
    # The destination tries the middle one of the frames that it has by then, which is a later one.
    first, source = max(first, track.first), track.between(first, last + round(inputs.fps))
    thumbnails = source["thumbnail"]
    rows = np.flatnonzero(source["known"] & (thumbnails.std(axis=1) >= FLAT_CONTRAST_LEVELS))
    if not len(rows):
        return None
    changes = np.diff(thumbnails[rows], axis=0, prepend=0).std(axis=1)
    # The square root keeps violent scenes and cuts from taking most of the outlines.
    travelled = np.sqrt(changes / _MIN_STEP_LEVELS).clip(0, changes / _MIN_STEP_LEVELS).cumsum()
    steps = travelled // max(travelled[-1] / (MAX_OUTLINES - 1), 1)
    chosen = rows[np.unique(steps, return_index=True)[1]][:MAX_OUTLINES]
    return pack_outlines((first + chosen).tolist(), thumbnails[chosen])
