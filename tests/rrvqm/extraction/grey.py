"""Flat pictures whose level says which frame they are."""

import numpy as np

from rrvqm.picture import Picture


def grey(level, width=48, height=32):
    chroma = np.full((height // 2, width // 2), 128, np.uint8)
    return Picture(np.full((height, width), level, np.uint8), chroma, chroma)


def levels(piece):
    """The level of each picture of a `SliceFrames`."""
    return [int(picture.y[0, 0]) for picture in piece.pictures]
