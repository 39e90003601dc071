"""Real agents on a server with workers and the embedded store."""

import pytest

from tests.support.programme import FPS
from tests.support.servers import ServerProcess, wait_until
from tests.support.webhook import Webhook

pytestmark = pytest.mark.realtime

NAMES = "attic", "hall", "kitchen"
RULE = '[rules.damaged]\nmetric = "vqm"\nabove = 0.1\nfor_s = 1\n[alerts]\ngroup_wait_s = 0\n'


def test_a_killed_worker_is_replaced_and_gets_its_share_and_nothing_is_lost(testbed, tmp_path):
    hook = testbed.enter(Webhook())
    config = f'{RULE}[webhooks.ops]\nurl = "{hook.url}"\n'
    server = testbed.enter(ServerProcess(tmp_path, config, flags=["--workers", "2"]))
    testbed.server = server
    testbed.source("news")
    receivers = [testbed.receiver("news", name) for name in NAMES]
    scrapes = []

    def is_even(restarts):
        scrapes.append(figures := server.metrics())
        spread = [figures.get(f'rrvqm_server_worker_connections["{number}"]') for number in (1, 2)]
        return (spread, figures["rrvqm_server_worker_restarts_total"]) == ([2, 2], restarts)

    def paged():
        return sorted(alert["receiver"] for post in hook.accepted for alert in post["alerts"])

    wait_until(lambda: len(paged()) >= len(NAMES), 90)
    # A worker that dies between a delivery and its note of it has the delivery made again.
    wait_until(lambda: server.items("/v1/destinations")[0]["queued"] == 0)
    wait_until(lambda: is_even(restarts=0))
    server.workers()[1].kill()
    wait_until(lambda: "moving 2 of the agents of worker 2" in server.log, 60)
    wait_until(lambda: is_even(restarts=1))
    testbed.wait_live(*receivers)

    for receiver in receivers:
        testbed.assert_nothing_lost(receiver)
        # The worker was killed before the first whole window, where that check begins.
        ends = [score["source_frames"][1] for score in server.scores("news", receiver.receiver)]
        del ends[0]  # It comes as soon as there is a lock, and not on a whole second.
        assert ends == list(range(ends[0], ends[-1] + 1, FPS))
    assert paged() == list(NAMES)
    incidents = server.items("/v1/incidents")
    assert sorted(name for one in incidents for name in one["receivers"]) == list(NAMES)
    assert scrapes[0]["rrvqm_server_scores_total"] > 0
    for name in (name for name in scrapes[0] if "_total" in name):
        values = [figures[name] for figures in scrapes]
        assert values == sorted(values), name
    assert "worker 1 was ended by signal 9; starting another in 0.5 s" in server.log
    assert "Traceback" not in server.log
