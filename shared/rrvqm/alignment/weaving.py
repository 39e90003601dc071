"""The signatures that a receiver's frames would have once woven into the source's frames.

A woven frame's thumbnail is the mean of its two fields', so the server can try every pairing.
"""

import numpy as np

from rrvqm.extraction.mapping import ONE_FRAME, ROUNDING_FRAMES, Numbers
from rrvqm.wire.payloads import SignatureArray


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
