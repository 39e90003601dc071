"""Kernels take their narrow vectors' width from the processor, so a machine runs only one."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from rrvqm.model.kernels import simd
from rrvqm.model.kernels.simd import LANES, exp, load, log, routine, store

AT_WIDTH = """
import sys, pytest, rrvqm.jit
rrvqm.jit.has_avx512 = lambda: sys.argv[1] == "16"
from rrvqm.model.kernels.simd import NARROW
assert NARROW == int(sys.argv[1])
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *sys.argv[2:]]))
"""


def test_features_match_the_plain_version_at_the_other_width(tmp_path):
    width = {8: "16", 16: "8"}[simd.NARROW]
    features = Path(__file__).parents[1] / "test_features.py"
    # The cache knows a kernel by the real processor, and must neither serve nor keep these.
    caches = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], str(tmp_path))
    result = subprocess.run(
        [sys.executable, "-c", AT_WIDTH, width, features, "-k", "features_match or sampled_blocks"],
        env=os.environ | caches,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    assert list(tmp_path.rglob("luma.luma_codes.*"))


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
