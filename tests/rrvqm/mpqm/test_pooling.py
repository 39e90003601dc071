import numpy as np
import pytest

from rrvqm.mpqm.pooling import block_edges, minkowski


def test_the_minkowski_sum_is_over_all_34_channels():
    assert minkowski(np.full(34, 3.0)) == pytest.approx(3)
    assert minkowski(np.array([2.0, 1, 0])) == pytest.approx(0.5**0.25)


def test_blocks_are_two_degrees_wide():
    assert block_edges(360, pixels_per_degree=60).tolist() == [0, 120, 240, 360]
