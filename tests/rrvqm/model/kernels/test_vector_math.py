import numpy as np

from rrvqm.model.kernels.simd import LANES, load, routine, store
from rrvqm.model.kernels.vector_math import exp, log


@routine
def logs_and_powers(values, logs, powers):
    for at in range(0, len(values), LANES):
        store(logs, at, log(load(values, at)))
        store(powers, at, exp(load(logs, at)))


def test_log_and_exp_match_numpy():
    values = np.geomspace(1e-6, 1e12, 16_000).astype(np.float32)
    logs, powers = np.empty_like(values), np.empty_like(values)
    logs_and_powers(values, logs, powers)
    np.testing.assert_allclose(logs, np.log(values.astype(float)), rtol=2e-7, atol=2e-7)
    np.testing.assert_allclose(powers, np.exp(logs.astype(float)), rtol=2e-6)
