"""Pictures of random samples, on which a kernel's every mistake shows."""

import numpy as np

from rrvqm.picture import Picture

LAYOUTS = {"8-bit 4:2:0": (8, (2, 2)), "10-bit 4:2:2": (10, (1, 2))}


def noise(width, height, layout="8-bit 4:2:0", seed=0):
    """Its rows are padded, as a decoder's are."""
    rng, (depth, (down, across)) = np.random.default_rng(seed), LAYOUTS[layout]
    chroma = -(-height // down), -(-width // across)
    kind = np.uint8 if depth == 8 else np.uint16
    made = (
        rng.integers(0, 1 << depth, (rows, columns + 5), kind)[:, :columns]
        for rows, columns in ((height, width), chroma, chroma)
    )
    return Picture(*made, depth)


def planes(picture):
    return picture.y, picture.cb, picture.cr
