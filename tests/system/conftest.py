"""Fixtures for the tests that run real agents and servers as processes."""

from contextlib import ExitStack

import pytest

from tests.support.programme import Testbed


@pytest.fixture
def testbed(programme):
    with ExitStack() as stack:
        yield Testbed(programme, stack)
