import math

import numpy as np
import pytest

from rrvqm.mpqm.segmentation import CONTOUR, TEXTURE, UNIFORM, segment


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
