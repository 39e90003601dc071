import math

import numpy as np
import pytest

from rrvqm.mpqm.pooling import CONTOUR, TEXTURE, UNIFORM, block_edges, minkowski, segment


def test_the_minkowski_sum_is_over_all_34_channels():
    assert minkowski(np.full(34, 3.0)) == pytest.approx(3)
    assert minkowski(np.array([2.0, 1, 0])) == pytest.approx(0.5**0.25)


def test_blocks_are_two_degrees_wide():
    assert block_edges(360, pixels_per_degree=60).tolist() == [0, 120, 240, 360]


@pytest.mark.parametrize("degrees", range(0, 180, 11))
def test_an_edge_at_any_angle_is_a_contour_between_uniform_areas(degrees):
    rows, columns = np.indices((300, 300)) - 150
    angle = math.radians(degrees)
    from_edge = (columns * math.cos(angle) + rows * math.sin(angle)).astype(np.float32)
    luma = 120 + 60 * np.clip(from_edge, -1, 1)
    counts = np.bincount(segment(luma).ravel(), minlength=3)
    assert counts[UNIFORM] > 0.9 * counts.sum()
    assert counts[CONTOUR] > 2 * counts[TEXTURE]


def test_noise_is_texture():
    labels = segment(np.random.default_rng(0).normal(120, 20, (61, 83)).astype(np.float32))
    assert labels.shape == (16, 21)
    assert np.mean(labels == TEXTURE) > 0.95
