"""Real agents on live streams whose video moves to another PID, or changes codec."""

import time
from contextlib import ExitStack
from itertools import pairwise

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.programme import seconds
from tests.support.servers import ServerProcess, wait_until
from tests.support.transport import by_frame, encode_ts, in_rtp
from tests.support.video import UdpSender, free_udp_port, pictures

pytestmark = pytest.mark.realtime

CHANGE, FRAMES = 200, 500


def test_scores_go_on_with_one_event_and_no_alert(tmp_path):
    clip = pictures(FRAMES)
    start = encode_ts(clip[:CHANGE], gop=25)

    def then(**change):
        return by_frame(start + encode_ts(clip[CHANGE:], gop=25, **change))

    # The source's own feed changes too. One receiver's new encoder has a clock of its own.
    feeds = {
        None: ("udp", then(first=CHANGE, pid=0x300, crf=10)),
        "moved": ("udp", then(first=CHANGE, pid=0x200)),
        "recoded": ("rtp", in_rtp(then(first=0, codec="mpeg2video"))),
    }
    ports = {name: free_udp_port() for name in feeds}
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(tmp_path))
        agents = [
            stack.enter_context(
                AgentProcess(f"{scheme}://127.0.0.1:{ports[name]}", server.url, "news", name)
            )
            for name, (scheme, _) in feeds.items()
        ]
        wait_until(lambda: all("no video" in agent.log for agent in agents), 120)
        senders = [stack.enter_context(UdpSender(feeds[n][1], ports[n])) for n in feeds]
        senders[0].wait()
        changed_s = senders[0].sent_s[CHANGE] + time.time() - time.monotonic()
        scores = {name: server.scores("news", name) for name in ("moved", "recoded")}
        events = server.items("/v1/events", channel="news")
        alerts = server.items("/v1/alerts")

    for received in scores.values():
        times_s = [seconds(score["time"]) for score in received]
        assert times_s[0] < changed_s < times_s[-1] - 6
        assert max(later - earlier for earlier, later in pairwise(times_s)) < 5
        assert max(score["vqm"] for score in received) < 0.2
    since_s = changed_s - 2
    news = [(e["receiver"] or "", e["type"]) for e in events if seconds(e["start"]) > since_s]
    assert sorted(news) == [(name, "format_changed") for name in ("", "moved", "recoded")]
    # The agents had no signal until the senders began.
    assert [alert for alert in alerts if seconds(alert["start"]) > since_s] == []
