"""Many receivers for a long time, on links that keep failing.

Run as `python -m benchmarks.soak`. It exits 1 if a slice is lost or memory grows.

The source and a few receivers are agents in processes of their own. To spare the CPU, the other
receivers share the video work of one more agent, but each has the real uplink to itself: its own
buffer, socket, outages and replays. With `--scoring receiver`, each also has its own session. The
receiver that they are compared with is always scored by the server.
"""

import argparse
import logging
import random
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import redis
from msgspec.structs import replace

from benchmarks.ladder import print_table
from rr_agent.uplink import Endpoint, Uplink
from rrvqm.wire.codec import decode_from_agent
from rrvqm.wire.messages import SCORING, Batch, Hello
from tests.support.agent_process import AgentProcess
from tests.support.proxy import Proxy
from tests.support.servers import START_S, ServerProcess, wait_until
from tests.support.traffic import Relay
from tests.support.video import pictures, write_clip

FPS, SLICE_FRAMES = 25, 5
CHANNEL = "soak"
RECEIVERS = f"/v1/channels/{CHANNEL}/receivers"
CLIP_S = 90
"""Longer than the longest delay, so that the loop matches in one place only."""
WHOLE_AGENTS = 2
OUTAGES_S = 1.0, 20.0
MEAN_UPTIME_S = 120.0
SETTLING_SHARE = 0.25
"""The share of the run in which buffers and the reference fill up."""
MAX_GROWTH_SHARE = 0.05


class Mirrors:
    """Sends what one agent sends again under other names."""

    def __init__(self, links: dict[str, Proxy], scoring: str) -> None:
        self._links = links
        self._capabilities = (SCORING,) if scoring == "receiver" else ()
        self._seq = 0
        self.uplinks: list[Uplink] = []

    def forward(self, data: bytes) -> None:
        message = decode_from_agent(data)
        if isinstance(message, Hello) and not self.uplinks:
            for name, link in self._links.items():
                capabilities = message.capabilities + self._capabilities
                hello = replace(message, receiver=name, capabilities=capabilities)
                self.uplinks.append(Uplink(Endpoint.parse(link.url), hello, 60.0))
        elif isinstance(message, Batch) and message.seq > self._seq:
            self._seq = message.seq
            for uplink in self.uplinks:
                uplink.received()
                uplink.send(message)


class Outages:
    """Breaks each link at random, either by closing it or by silently dropping its traffic."""

    def __init__(self, links: list[Proxy], seed: int) -> None:
        self._random = random.Random(seed)
        self._due_s = {link: self._next_outage_s() for link in links}
        self._down: set[Proxy] = set()
        self.count = 0

    def step(self) -> None:
        for link, due_s in self._due_s.items():
            if time.monotonic() < due_s:
                continue
            if link in self._down:
                link.restore()
                self._due_s[link] = self._next_outage_s()
            else:
                self._random.choice([link.cut, link.go_dead])()
                self._due_s[link] = time.monotonic() + self._random.uniform(*OUTAGES_S)
                self.count += 1
            self._down ^= {link}

    def _next_outage_s(self) -> float:
        """When a link next fails. A minimum uptime keeps outages from overflowing the buffer."""
        return time.monotonic() + 25 + self._random.expovariate(1 / (MEAN_UPTIME_S - 25))


def redis_mb(client: redis.Redis) -> dict[str, float]:
    history = sum(
        client.memory_usage(key, samples=0) or 0
        for kind in ("scores", "minutes", "events:*", "alerts:*")
        for key in client.scan_iter(f"rrvqm:*:{kind}", 1000)
    )
    used = client.info("memory")["used_memory"]
    return {"Redis: history": history / 1e6, "Redis: the rest": (used - history) / 1e6}


def report_memory(samples: dict[str, list[float]]) -> bool:
    """Whether memory stayed flat from the first third of the settled time to the last."""
    rows, is_flat = [], True
    for name, series in samples.items():
        settled = series[int(SETTLING_SHARE * len(series)) :]
        thirds = [np.median(third) for third in np.array_split(settled, 3)]
        rows.append([name, *(f"{mb:.1f}" for mb in (*thirds, max(series)))])
        is_flat &= name == "Redis: history" or thirds[2] <= thirds[0] * (1 + MAX_GROWTH_SHARE)
    print_table(["Memory, MB", "Early", "Middle", "Late", "Peak"], rows)
    return is_flat


def report_scores(server: ServerProcess, names: list[str], outages: int) -> bool:
    """Whether each receiver has every score of the one that was never disturbed, and no other."""
    known = {tuple(s["source_frames"]): s for s in server.scores(CHANNEL, "sound")}
    counts: dict[str, float] = defaultdict(int)
    for name in ["sound", *names]:
        # The first windows are cut short by the time that locking took.
        scores = server.scores(CHANNEL, name)[10:]
        ends = [score["source_frames"][1] for score in scores]
        counts["Scores"] += len(scores)
        counts["Replayed"] += sum(score["replayed"] for score in scores)
        counts["Slices"] += (ends[-1] - scores[0]["source_frames"][0]) // SLICE_FRAMES
        counts["Scores missing"] += len(set(range(ends[0], ends[-1], FPS)) - set(ends))
        counts["Scores twice"] += len(ends) - len(set(ends))
        counts["Short of a slice"] += sum(score["coverage"] < 1 for score in scores)
        link = server.receiver(CHANNEL, name)["link"]
        counts["Batches lost"] += link["missed_batches"]
        for score in scores:
            gap = abs(score["vqm"] - known.get(tuple(score["source_frames"]), score)["vqm"])
            counts["Worst VQM gap"] = max(counts["Worst VQM gap"], round(gap, 5))
    counts["Events"] = len(server.items("/v1/events"))
    print_table(["Outages", *counts], [[outages, *counts.values()]])
    faults = "Scores missing", "Scores twice", "Short of a slice", "Batches lost", "Events"
    return not any(counts[fault] for fault in faults) and counts["Worst VQM gap"] <= 0.005


def soak(
    folder: Path, stack: ExitStack, minutes: float, receivers: int, seed: int, scoring: str
) -> bool:
    clip = pictures(CLIP_S * FPS, fps=FPS)
    sent = write_clip(folder / "sent.y4m", clip, FPS)
    received = write_clip(folder / "received.mp4", clip, FPS, crf=27)
    server = stack.enter_context(ServerProcess(folder, "[history]\nscores_s = 86400"))
    names = [f"r{number}" for number in range(1, receivers)]
    links = {name: stack.enter_context(Proxy(server.port)) for name in ["source", *names]}

    def start(video: Path, url: str, receiver: str | None, *flags: str) -> AgentProcess:
        return stack.enter_context(AgentProcess(video, url, CHANNEL, receiver, "--loop", *flags))

    agents = {"Source agent": start(sent, links["source"].url, None).wait_connected()}
    mirrors = Mirrors({name: links[name] for name in names[WHOLE_AGENTS:]}, scoring)
    sound = start(received, stack.enter_context(Relay(server, mirrors.forward)).url, "sound")
    agents |= {
        f"Agent {n}": start(received, links[n].url, n, "--scoring", scoring)
        for n in names[:WHOLE_AGENTS]
    }
    for name in names:
        wait_until(partial(server.scores, CHANNEL, name), START_S, "first scores")

    watched = {"Server": server, **agents}
    client = stack.enter_context(redis.from_url(server.redis_url))
    samples: dict[str, list[float]] = defaultdict(list)
    outages = Outages(list(links.values()), seed)
    sample_s = time.monotonic()
    end_s = sample_s + 60 * minutes
    while (now_s := time.monotonic()) < end_s:
        outages.step()
        if now_s >= sample_s:
            sample_s += minutes
            for name, owner in watched.items():
                samples[name].append(psutil.Process(owner.process.pid).memory_info().rss / 1e6)
            for name, mb in redis_mb(client).items():
                samples[name].append(mb)
        time.sleep(0.2)

    is_flat = report_memory(samples)
    for link in links.values():
        link.restore()
    time.sleep(OUTAGES_S[1])
    wait_until(lambda: not any(r["stale"] for r in server.items(RECEIVERS)), 120, "catching up")
    for agent in sound, *reversed(agents.values()):
        assert agent.stop() == 0, agent.log
    for uplink in mirrors.uplinks:
        assert uplink.flush(60), uplink.unfinished()
        uplink.close()
    assert "Traceback" not in server.log, server.log
    return report_scores(server, names, outages.count) and is_flat


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--receivers", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scoring", choices=("server", "receiver"), default="server")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="leave the store and log here")
    options = parser.parse_args()
    logging.getLogger("rr_agent").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        passed = soak(
            folder, stack, options.minutes, options.receivers, options.seed, options.scoring
        )
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
