"""The kernel that compares contours, against sums over every pair of cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rrvqm.sound.matching import Fit, slide

GAPS = st.lists(st.tuples(st.integers(0, 300), st.integers(1, 120)), max_size=4)


def with_gaps(values, gaps):
    values = values.astype(np.float32)
    for first, count in gaps:
        values[first : first + count] = np.nan
    return values


@settings(deadline=None)
@given(st.integers(0, 2**32), st.integers(1, 100), st.integers(0, 100), GAPS, GAPS)
def test_the_sums_are_over_the_cells_that_both_have(seed, count, reach, own_gaps, other_gaps):
    rng = np.random.default_rng(seed)
    received = with_gaps(rng.normal(0, 0.5, count), own_gaps)
    source = with_gaps(rng.normal(0, 0.5, count + 2 * reach), other_gaps)
    own, other = np.nan_to_num(received), np.nan_to_num(source)

    fit = Fit.of(received, source)

    assert fit.products == pytest.approx(slide(other, own), abs=1e-4)
    assert fit.received_energy == pytest.approx(slide(np.isfinite(source), own**2), abs=1e-4)
    assert fit.source_energy == pytest.approx(slide(other**2, np.isfinite(received)), abs=1e-4)
    assert fit.overlap.tolist() == slide(np.isfinite(source), np.isfinite(received)).tolist()


def test_a_steady_stretch_after_a_lively_one_correlates_with_nothing():
    rng = np.random.default_rng(0)
    source = np.r_[rng.normal(0, 1, 1500), rng.normal(0, 1e-8, 1000)].astype(np.float32)
    correlation = Fit.of(rng.normal(0, 1, 500).astype(np.float32), source).correlation

    assert np.abs(correlation).max() < 0.25
