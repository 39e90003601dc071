import numpy as np

from rrvqm.model import uncertainty


def test_known_noise_is_taken_out_of_a_deviation_and_a_level():
    rng = np.random.default_rng(0)
    noisy = (rng.normal(10, 3, 4000) + rng.normal(0, 4, 4000)).tolist()
    found, variance = uncertainty.deviation(noisy, [16.0] * 4000, skipped=0)
    assert abs(found - 3) < 2 * variance**0.5 < 0.5

    true_level = 10 - 1.28 * 3
    found, variance = uncertainty.level(noisy, [16.0] * 4000, 0.1)
    assert np.quantile(noisy, 0.1) + 1 < found < true_level < found + 2 * variance**0.5
