"""The server and Redis fail under real agents, and every score comes out as it would have."""

import time

import pytest

from tests.support.programme import OUTAGE_S
from tests.support.servers import RedisProcess, ServerProcess, wait_until

pytestmark = pytest.mark.realtime


def test_killing_the_server_loses_nothing(testbed, tmp_path):
    server = testbed.server = testbed.enter(ServerProcess(tmp_path))
    source, *receivers = testbed.start_alerting_receivers()
    alerts = testbed.alerts()

    server.kill()
    server.start()
    testbed.wait_live(*receivers)

    assert testbed.alerts() == alerts
    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
    for agent in *receivers, source:
        assert agent.stop() == 0
        assert "Traceback" not in server.log + agent.log


def test_killing_redis_loses_nothing(testbed, tmp_path):
    redis = testbed.enter(RedisProcess(tmp_path / "redis"))
    server = testbed.server = testbed.enter(ServerProcess(tmp_path, redis=redis.url))
    _, *receivers = testbed.start_alerting_receivers()
    alerts = testbed.alerts()

    redis.kill()
    killed_s = time.time()
    wait_until(lambda: not server.is_ready())
    time.sleep(max(0, killed_s + OUTAGE_S - time.time()))
    redis.start()
    wait_until(server.is_ready)
    testbed.wait_live(*receivers)

    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
        testbed.assert_replayed(receiver, killed_s)
    assert testbed.alerts() == alerts
    assert "Traceback" not in server.log
