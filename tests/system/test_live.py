"""Real agents and a real server, live, against the offline score of the same frames."""

import json
import os
import shutil
from contextlib import ExitStack

import pytest
import redis

from tests.support.agent_process import AgentProcess
from tests.support.commands import compare
from tests.support.servers import RedisProcess, ServerProcess, wait_until
from tests.support.video import (
    UdpSender,
    encode_live,
    free_udp_port,
    pictures,
    read_frames,
    write_clip,
)

pytestmark = pytest.mark.realtime

# The first run needs nothing but Python. Each run plays in real time, so real footage and Debian's
# Redis share a second one, which is made if the machine has either.
RUNS = {
    ("generated", "embedded"),
    (
        "real" if os.environ.get("RRVQM_TEST_VIDEO") else "generated",
        "redis-server" if shutil.which("redis-server") else "embedded",
    ),
}


@pytest.fixture
def clip(request):
    """441 pictures of "generated" or "real" footage."""
    if request.param == "generated":
        return pictures(441, 640, 360)
    path = request.getfixturevalue("test_video") / "sources/highway.mp4"
    forwards = [frame.picture for frame in read_frames(path)]
    return forwards + forwards[-2::-1]


def on_air(stack, *arguments):
    return stack.enter_context(AgentProcess(*arguments)).wait_connected()


@pytest.mark.parametrize(("clip", "store"), sorted(RUNS), indirect=["clip"])
def test_a_receiver_that_joins_mid_gop_gets_the_offline_score(clip, store, tmp_path):
    coded = encode_live(clip, bitrate_bps=700_000, gop=50)
    sent, received = write_clip(tmp_path / "sent.y4m", clip), tmp_path / "received.ts"
    received.write_bytes(b"".join(datagram for frame in coded for datagram in frame))
    offline = compare(sent, received, "--calibration", "none")["timeline"]
    port = free_udp_port()
    with ExitStack() as stack:
        url = (
            stack.enter_context(RedisProcess(tmp_path, system=True)).url
            if store != "embedded"
            else None
        )
        server = stack.enter_context(ServerProcess(tmp_path, redis=url))
        client = stack.enter_context(redis.Redis.from_url(server.redis_url))
        published = stack.enter_context(client.pubsub(ignore_subscribe_messages=True))
        published.subscribe("rrvqm:scores")
        destination = on_air(stack, f"udp://127.0.0.1:{port}", server.url, "road", "car")
        source = on_air(stack, sent, server.url, "road")
        sender = stack.enter_context(UdpSender([[]] * 70 + coded[70:], port))
        sender.wait()
        assert source.wait() == 0
        wait_until(lambda: server.scores("road", "car")[-1]["source_frames"][1] == 425)
        assert destination.stop() == 0
        scores = server.scores("road", "car")
        messages = [published.get_message(timeout=1) for _ in range(len(scores) + 1)]

    # The first frame that can be decoded is the key frame 100, and the first window is 2 s.
    assert scores[0]["source_frames"][0] in (100, 105)
    assert scores[0]["source_frames"][1] <= 175
    known = {tuple(score["source_frames"]): score["vqm"] for score in offline}
    whole = [score for score in scores if score["window_s"] == 8]
    assert len(whole) >= 5
    for score in whole:
        assert score["vqm"] == pytest.approx(known[tuple(score["source_frames"])], abs=0.005)
    assert [json.loads(message["data"]) for message in messages if message] == scores
