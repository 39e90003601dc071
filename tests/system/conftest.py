"""Fixtures for the tests that run real agents and servers as processes."""

import os
from contextlib import ExitStack

import pytest

from tests.support.programme import Programme, Testbed


@pytest.fixture(scope="session")
def programme(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programme"
    folder.mkdir(exist_ok=True)
    return Programme(folder)


@pytest.fixture
def testbed(programme):
    with ExitStack() as stack:
        yield Testbed(programme, stack)
