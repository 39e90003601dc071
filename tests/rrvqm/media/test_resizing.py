import numpy as np
import pytest

from rrvqm.media.resizing import Resizer
from rrvqm.picture import Picture


@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize("step", [(1, 1), (1, 2), (2, 2), (4, 4)])
def test_depth_and_subsampling_are_kept_and_edges_do_not_overflow(depth, step):
    white, kind = (1 << depth) - 1, np.uint8 if depth == 8 else np.uint16
    luma = np.zeros((48, 64), kind)
    luma[:, 32:] = white
    chroma = np.full((48 // step[0], 64 // step[1]), white // 2, kind)
    resized = Resizer(interlaced=False).resize(Picture(luma, chroma, chroma, depth), 101, 75)

    assert (resized.y.shape, resized.chroma_step, resized.depth) == ((75, 101), step, depth)
    assert (resized.y[0, 0], resized.y[0, -1], resized.y.max()) == (0, white, white)
    assert (resized.cb == white // 2).all()


def test_fields_are_not_mixed():
    combed = np.full((48, 64), 50, np.uint8)
    combed[1::2] = 200
    resized = Resizer(interlaced=True).resize(Picture(combed, combed, combed), 96, 72)

    assert (resized.y[::2] == 50).all() and (resized.y[1::2] == 200).all()
