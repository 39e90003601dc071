import pytest

from tests.support.impairments import compressed
from tests.support.video import pictures


@pytest.fixture(scope="session")
def original():
    """20 s at 25 fps."""
    return pictures(500, 320, 180, seed=3)


@pytest.fixture(scope="session")
def coded(original):
    return compressed(original, crf=27, gop_size=50)
