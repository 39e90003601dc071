import numpy as np
import pytest

from rrvqm.extraction.resampling import deinterlaced
from rrvqm.picture import Picture
from tests.rrvqm.extraction.noise import LAYOUTS, noise, planes


def plain(plane, parity, before, earlier, later, most):
    """Interpolates each missing row, and keeps it within the motion of the fields around it."""
    plane, before, earlier, later = (each.astype(int) for each in (plane, before, earlier, later))
    missing, result = np.arange(1 - parity, len(plane), 2), plane.copy()
    kept = np.arange(parity, len(plane), 2)
    up, down = ((missing + step).clip(kept[0], kept[-1]) for step in (-1, 1))
    higher, lower = (rows.clip(kept[0], kept[-1]) for rows in (up - 2, down + 2))
    cubic = (9 * (plane[up] + plane[down]) - plane[higher] - plane[lower] + 8) // 16
    mean = (earlier[missing] + later[missing] + 1) // 2
    change = np.abs(plane - before)
    motion = 2 * np.maximum(np.abs(earlier - later)[missing], change[up] + change[down])
    result[missing] = cubic.clip(mean - motion, mean + motion).clip(0, most)
    return result


def stirred(picture, seed):
    """With small changes, so that the limit on motion applies to some samples and not others."""
    rng = np.random.default_rng(seed)
    return Picture(
        *(p ^ rng.integers(0, 64, p.shape, p.dtype) for p in planes(picture)), picture.depth
    )


@pytest.mark.parametrize("is_first", [True, False])
@pytest.mark.parametrize("parity", [0, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_equals_the_plain_version(layout, parity, is_first):
    picture = noise(37, 22, layout)
    before, after = stirred(picture, 1), picture if is_first else stirred(picture, 2)
    result = deinterlaced(picture, parity, before, after)

    around = before, before if is_first else picture, after
    for made, plane, *others in zip(*map(planes, (result, picture, *around)), strict=True):
        assert np.array_equal(made, plain(plane, parity, *others, (1 << picture.depth) - 1))


@pytest.mark.parametrize("parity", [0, 1])
def test_a_still_picture_keeps_all_of_its_rows(parity):
    picture = noise(32, 16)
    assert np.array_equal(deinterlaced(picture, parity, picture, picture).y, picture.y)
