import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.alignment.viterbi import cheapest_path


@given(st.integers(0, 2**32), st.floats(0.1, 3))
def test_the_path_is_the_cheapest_of_all(seed, price):
    costs = np.random.default_rng(seed).random((5, 3), np.float32)

    def total(path):
        return costs[range(5), path].sum() + price * np.count_nonzero(np.diff(path, prepend=1))

    best = min(total(path) for path in np.ndindex((3,) * 5))
    assert total(cheapest_path(costs, 1, price)) == pytest.approx(best, abs=1e-4)
