import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# As in the command. Idle threads of NumPy's BLAS spin, and would take the other tests' core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_video():
    """The folder of real footage with known answers."""
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    if not folder:
        pytest.skip("RRVQM_TEST_VIDEO does not name the folder of reference video")
    return Path(folder)


@pytest.fixture(scope="session")
def programme(tmp_path_factory):
    from tests.support.programme import Programme

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programme"
    folder.mkdir(exist_ok=True)
    return Programme(folder)
