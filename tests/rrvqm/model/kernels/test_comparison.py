import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.model.features import padded
from rrvqm.model.kernels.comparison import tail
from rrvqm.model.kernels.simd import routine


@routine
def tail_of(values, rank):
    return tail(values, rank)


@given(
    st.lists(st.floats(0, 1e6, width=32) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=200),
    st.integers(0, 199),
)
def test_a_tail_matches_sorting_also_with_ties(numbers, place):
    rank = place % len(numbers) + 1
    values = np.zeros(padded(len(numbers)), np.float32)
    values[: len(numbers)] = numbers
    worst = sorted(numbers)[-rank:]
    level, excess, _ = tail_of(values, rank)
    assert level == worst[0]
    np.testing.assert_allclose(excess, sum(value - level for value in worst), rtol=1e-5)
