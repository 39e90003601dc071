"""What stills cost real agents, and whether `compact` keeps to its budget with them.

Run as `make bench ARGS=stills`. The receiver has a ticker, so that stills are asked for. The
source and the receiver are on two servers that share a Redis Cluster.
"""

import re
import tempfile
import time
from contextlib import ExitStack
from itertools import combinations
from pathlib import Path

from msgspec.structs import replace

from benchmarks.agents import cpu_s
from benchmarks.ladder import print_table
from rrvqm.geometry import Region
from rrvqm.wire.codec import decode_from_agent, encode
from rrvqm.wire.messages import Batch
from tests.support.agent_process import AgentProcess
from tests.support.overlays import YELLOW, painted
from tests.support.servers import RedisCluster, ServerProcess, wait_until
from tests.support.traffic import Relay
from tests.support.video import pictures, write_clip

WATCH_S, WINDOW_SLICES, SLICE_S = 20, 40, 0.2
FORMATS = (360, 25), (360, 30), (360, 50), (360, 60), (1080, 30)
FRAMING_BYTES = 8
"""The header and mask of a websocket frame from a client."""
TIMER = """
import sys, time
from rrvqm.stills.sender import StillSender
take = StillSender.take
def timed(*arguments):
    start_s = time.thread_time()
    stills = take(*arguments)
    print("stills took", f"{time.thread_time() - start_s:.9f}", file=sys.stderr, flush=True)
    return stills
StillSender.take = timed
"""
"""All of an agent's work on stills is done in that method."""


def stills_s(agent):
    return sum(map(float, re.findall(r"stills took ([\d.]+)", agent.log)))


def traffic(sent):
    """The most kb/s for any 8 s of video, and the mean kb/s of the stills alone.

    Time is counted in slices, since a batch that is a little late holds one more of them.
    """
    total, still_bytes, slices, marks = 0, 0, 0, []
    for data in sent:
        total += len(data) + FRAMING_BYTES
        if isinstance(batch := decode_from_agent(data), Batch):
            still_bytes += len(data) - len(encode(replace(batch, stills=())))
            slices += len(batch.slices)
            marks += [(slices, total)] * bool(batch.slices)
    most = max(
        (last_bytes - first_bytes) / (last - first)
        for (first, first_bytes), (last, last_bytes) in combinations(marks, 2)
        if last - first >= WINDOW_SLICES
    )
    return 8e-3 * most / SLICE_S, 8e-3 * still_bytes / slices / SLICE_S


def measure(servers, channel, videos):
    """A row for each agent."""
    with ExitStack() as stack:
        agents, sent = [], ([], [])
        roles = (None, "--profile", "compact"), ("box",)
        for server, video, role, messages in zip(servers, videos, roles, sent, strict=True):
            url = stack.enter_context(Relay(server, messages.append)).url
            agent = AgentProcess(video, url, channel, *role, "--loop", first=TIMER)
            agents.append(stack.enter_context(agent).wait_connected())
        wait_until(lambda: servers[0].scores(channel, "box"), 120)
        before = [(stills_s(agent), cpu_s(agent.process.pid)) for agent in agents]
        time.sleep(WATCH_S)
        shares = [
            (stills_s(agent) - stills) / (cpu_s(agent.process.pid) - total)
            for agent, (stills, total) in zip(agents, before, strict=True)
        ]
        events = servers[0].items("/v1/events", channel=channel, type="overlay")
    return [
        [channel, name, *(f"{kbps:.1f}" for kbps in traffic(messages)), f"{share:.1%}", len(events)]
        for name, messages, share in zip(("source", "receiver"), sent, shares, strict=True)
    ]


def with_ticker(folder, height, fps):
    width = height * 16 // 9
    clip = pictures(6 * fps, width, height, fps=fps, seed=3)
    ticker = Region(height * 8 // 9, 0, height, width)
    shown = (painted(picture, ticker, YELLOW) for picture in clip)
    return (
        write_clip(folder / f"sent{height}p{fps}.mp4", clip, fps, crf=18),
        write_clip(folder / f"shown{height}p{fps}.mp4", shown, fps, crf=24),
    )


def main():
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        cases = {f"{height}p{fps}": with_ticker(folder, height, fps) for height, fps in FORMATS}
        url = stack.enter_context(RedisCluster(folder / "cluster")).url
        servers = [stack.enter_context(ServerProcess(folder / name, redis=url)) for name in "12"]
        rows = [row for name, videos in cases.items() for row in measure(servers, name, videos)]
    print_table(["Video", "Agent", "Most kb/s", "Stills kb/s", "Stills' CPU", "Overlays"], rows)


if __name__ == "__main__":
    main()
