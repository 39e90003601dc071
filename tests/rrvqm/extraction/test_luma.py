import numpy as np
import pytest

from rrvqm.extraction.luma import Luma
from tests.rrvqm.extraction.noise import LAYOUTS, noise


def overlaps(edges, starts, ends):
    """How much of each sample, from its start to its end, lies in each cell."""
    return (np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts)).clip(0)


@pytest.mark.parametrize("field", [None, 0, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_area_means_weigh_each_pixel_by_its_share_of_the_cell(layout, field):
    picture = noise(40, 30, layout)
    rows, columns = np.array([-3.0, 4.5, 4.75, 19.2, 33.0]), np.array([-1.5, 0.4, 17.0, 17.6, 44.0])
    # A field's row is twice as high as a frame's, around the same centre.
    own, half = (np.arange(30), 0.5) if field is None else (np.arange(field, 30, 2), 1.0)
    down = overlaps(rows, own + 0.5 - half, own + 0.5 + half)
    across = overlaps(columns, np.arange(40), np.arange(1, 41))
    studio = picture.y[own] / (1 << (picture.depth - 8))
    plain = down @ studio @ across.T / np.outer(down.sum(axis=1), across.sum(axis=1))

    assert Luma(picture, field).area_means(rows, columns) == pytest.approx(plain, abs=0.01)


def test_a_cell_outside_the_frame_has_no_mean():
    edges = np.array([-20.0, -5.0, 10.0, 50.0, 60.0])
    means = Luma(noise(40, 30)).area_means(edges, edges)

    inside = [False, True, True, False]
    assert np.array_equal(~np.isnan(means), np.outer(inside, inside))
