import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.model.features import padded
from rrvqm.model.kernels.simd import LANES, load, routine, store
from rrvqm.model.kernels.statistics import tail
from rrvqm.model.kernels.vector_math import exp, log


@routine
def logs_and_powers(values, logs, powers):
    for at in range(0, len(values), LANES):
        store(logs, at, log(load(values, at)))
        store(powers, at, exp(load(logs, at)))


@routine
def tail_of(values, rank):
    return tail(values, rank)


def test_log_and_exp_match_numpy():
    values = np.geomspace(1e-6, 1e12, 16_000).astype(np.float32)
    logs, powers = np.empty_like(values), np.empty_like(values)
    logs_and_powers(values, logs, powers)
    np.testing.assert_allclose(logs, np.log(values.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(powers, np.exp(logs.astype(float)), rtol=2e-6)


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
