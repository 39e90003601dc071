import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Both as in the command. Idle threads of NumPy's BLAS spin, and would take the other tests' core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000, 20, 20)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

_NO_FOOTAGE = "RRVQM_TEST_VIDEO does not name the folder of reference video"
_ALLOWED_SKIPS = (
    _NO_FOOTAGE,
    "set RRVQM_TEST_INSTALL=1 to run it",
    "the loopback interface has no multicast",
)
"""What `.ci/run` cannot install, or has no time for."""


def pytest_collection_finish():
    """The collector then never walks the modules and the tests again."""
    gc.freeze()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """With `RRVQM_TEST_NO_SKIPS`, any other skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("RRVQM_TEST_NO_SKIPS"):
        *_, reason = report.longrepr
        if not reason.endswith(_ALLOWED_SKIPS):
            report.outcome, report.longrepr = (
                "failed",
                f"{reason}; RRVQM_TEST_NO_SKIPS forbids that",
            )
    return report


@pytest.fixture(scope="session")
def test_video():
    """The folder of real footage with known answers."""
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    if not folder:
        pytest.skip(_NO_FOOTAGE)
    return Path(folder)


@pytest.fixture(scope="session")
def programme(tmp_path_factory):
    from tests.support.programme import Programme

    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programme"
    folder.mkdir(exist_ok=True)
    return Programme(folder)
