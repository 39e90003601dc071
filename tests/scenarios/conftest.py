"""Fixtures for the tests that run whole agents and servers on the scripted clock."""

import pytest

from tests.support.programme import ScriptedTestbed
from tests.support.scripted.deployment import deployed
from tests.support.servers import RedisProcess


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("scenarios"), "--appendonly", "no") as store:
        yield store.url


@pytest.fixture
def deployment(redis_url):
    with deployed(redis_url) as deployment:
        yield deployment


@pytest.fixture
def testbed(programme, deployment):
    return ScriptedTestbed(programme, deployment)
