"""An agent that is short of CPU raises `probe_overloaded`, and no event about the video."""

import signal
import time
from itertools import pairwise

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.programme import seconds
from tests.support.servers import ServerProcess, wait_until
from tests.support.video import UdpSender, encode_live, free_udp_port, pictures

pytestmark = pytest.mark.realtime


@pytest.mark.parametrize(("over", "scoring"), [("file", "server"), ("udp", "receiver")])
def test_an_agent_that_falls_behind_blames_only_itself(testbed, tmp_path, over, scoring):
    testbed.server = testbed.enter(ServerProcess(tmp_path))
    if over == "file":
        testbed.source("news")
        agent = testbed.receiver("news", "tv")
    else:
        coded, port = encode_live(pictures(1500), bitrate_bps=200_000), free_udp_port()
        url, flags = f"udp://127.0.0.1:{port}", ("--scoring", scoring)
        agent = testbed.enter(AgentProcess(url, testbed.server.url, "news", "tv", *flags))
        agent.wait_connected()
        testbed.source("news")
        testbed.enter(UdpSender(coded, port))
    wait_until(lambda: testbed.server.scores("news", "tv"), 60)

    agent.process.send_signal(signal.SIGSTOP)
    time.sleep(5)
    agent.process.send_signal(signal.SIGCONT)
    resumed_s = time.time()
    wait_until(lambda: seconds(testbed.server.scores("news", "tv")[-1]["time"]) > resumed_s + 3, 60)

    own, scores = (
        testbed.server.receiver("news", "tv")["input"],
        testbed.server.scores("news", "tv"),
    )
    assert any("cannot keep up" in warning for warning in own["warnings"])
    assert own["corrupt_packets"] == 0 and (own["shed_slices"] > 0 or over == "udp")
    assert "cannot keep up" in agent.log
    # The lost video is a hole in some windows or, if the lock was given up first, between two.
    spans = [score["source_frames"] for score in scores]
    is_left_out = any(earlier[1] < later[0] for earlier, later in pairwise(spans))
    assert is_left_out or min(score["coverage"] for score in scores) < 1
    assert max(score["vqm"] for score in scores) < scores[0]["vqm"] + 0.1
    wait_until(lambda: all(event["end"] for event in testbed.events(agent)))
    # Until the sender began, there really was no signal.
    [event] = [e for e in testbed.events(agent) if seconds(e["end"]) > resumed_s - 5]
    assert (event["type"], event["receiver"]) == ("probe_overloaded", "tv")
    assert seconds(event["start"]) == pytest.approx(resumed_s - 5, abs=1)
