"""Kernels take their narrow vectors' width from the processor, so a machine runs only one."""

import os
import subprocess
import sys
from pathlib import Path

from rrvqm.model.kernels import simd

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
