"""Agents' links are cut, go dead or run slow. No score is wrong, and any loss is recorded."""

import time

from tests.support.programme import FPS, OUTAGE_S, seconds
from tests.support.servers import wait_until


def on_own_link(testbed, name, **settings):
    link = testbed.new_link()
    return testbed.receiver("news", name, link, **settings), link


def test_a_cut_or_dead_link_loses_nothing(testbed):
    testbed.source("news")
    healthy = testbed.receiver("news", "healthy")
    cut, cut_link = on_own_link(testbed, "cut")
    dead, dead_link = on_own_link(testbed, "dead")
    own, own_link = on_own_link(testbed, "own", scoring="receiver")
    testbed.wait_live(healthy, cut, dead, own)

    cut_link.cut()
    own_link.go_dead()
    (half_open,) = dead_link.go_dead()
    start_s, died_s = time.time(), time.monotonic()
    time.sleep(OUTAGE_S)
    for link in cut_link, dead_link, own_link:
        link.restore()
    wait_until(lambda: "news/dead: 'nothing was heard" in testbed.server.log)
    server_noticed_s = time.monotonic()
    testbed.wait_live(healthy, cut, dead, own)

    assert server_noticed_s - died_s < 15
    assert half_open.closed_s["client"] - died_s < 15
    testbed.assert_nothing_lost(healthy)
    for agent in cut, dead, own:
        testbed.assert_nothing_lost(agent)
        testbed.assert_replayed(agent, start_s)
    assert testbed.server.items("/v1/alerts", state=["firing", "resolved"]) == []


def test_a_source_that_is_cut_off_costs_its_receivers_nothing(testbed):
    source_link = testbed.new_link()
    testbed.source("news", source_link)
    healthy = testbed.receiver("news", "healthy")
    early, early_link = on_own_link(testbed, "early")
    own = testbed.self_scoring_receiver("news", "own", early_link)
    testbed.wait_live(healthy, early, own)

    # Two receivers are away too, and are back before the source.
    source_link.cut()
    early_link.cut()
    time.sleep(OUTAGE_S / 2)
    early_link.restore()
    time.sleep(OUTAGE_S / 2)
    source_link.restore()
    testbed.wait_live(healthy, early, own)

    for agent in healthy, early, own:
        testbed.assert_nothing_lost(agent)
    assert testbed.server.items("/v1/alerts", state=["firing", "resolved"]) == []


def assert_one_recorded_gap(testbed, agent):
    (gap,) = testbed.events(agent)
    assert gap["type"] == "data_gap"
    start_s, end_s = seconds(gap["start"]), seconds(gap["end"])
    scores = testbed.scores(agent)
    times_s = [seconds(score["time"]) for score in scores]
    assert not [time_s for time_s in times_s if start_s < time_s < end_s]
    assert times_s[0] < start_s < end_s < times_s[-1]
    for score, time_s in zip(scores, times_s, strict=True):
        frames = score["source_frames"]
        if time_s - (frames[1] - frames[0]) / FPS < start_s < time_s:
            assert score["coverage"] < 1, score
    whole = [s for s in scores if tuple(s["source_frames"]) in testbed.programme.vqm]
    testbed.assert_match_offline([score for score in whole if score["coverage"] == 1])
    assert testbed.link(agent)["missed_batches"] > 0
    return end_s - start_s


def test_what_cannot_be_sent_is_a_recorded_gap(testbed):
    testbed.source("news")
    short_buffer, short_buffer_link = on_own_link(testbed, "short-buffer", buffer_s=10)
    slow, slow_link = on_own_link(testbed, "slow")
    own = testbed.self_scoring_receiver("news", "own", short_buffer_link, buffer_s=10)
    testbed.wait_live(short_buffer, slow, own)
    rate_bps = 1000 * wait_until(lambda: testbed.link(slow)["kbps"])

    short_buffer_link.cut()
    slow_link.cut()
    time.sleep(OUTAGE_S)
    # It carries the stream, and nothing of the backlog besides.
    slow_link.restore(upstream_bps=rate_bps)
    time.sleep(3)
    short_buffer_link.restore()
    wait_until(lambda: "the backlog is given up" in slow.log, 60)
    slow_link.restore(upstream_bps=3 * rate_bps)
    testbed.wait_live(short_buffer, slow, own)

    for agent in short_buffer, slow, own:
        assert assert_one_recorded_gap(testbed, agent) > 2
