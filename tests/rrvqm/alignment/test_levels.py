import numpy as np
import pytest

from rrvqm.alignment.levels import fit_levels


def test_levels_are_fitted_in_spite_of_a_logo_and_not_to_a_flat_picture():
    source = np.stack([np.random.default_rng(2).uniform(30, 220, 96), np.full(96, 80)]).astype(
        np.float32
    )
    shown = 0.9 * source + 12
    shown[:, :5] = 235
    fits = fit_levels(shown, source, np.ones(96, np.float32))

    assert fits[0] == pytest.approx([0.9, 12], abs=0.05)
    assert np.isnan(fits[1]).all()
