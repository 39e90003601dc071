"""The memory and CPU of ten CIF sources: as one head-end, and as ten processes.

Run as `python -m benchmarks.head_end [SECONDS] [PROFILE]`. Each source gets H.264 at 25 fps on a
UDP port of its own. Memory is the proportional set size, which divides each shared page among the
processes that map it, so run nothing else that uses the same libraries.

A source's memory grows until its UDP buffer has been used once round, and its history of stills is
full. Each arrangement is watched for SECONDS, which by default outlasts both.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.agents import cpu_s
from benchmarks.ladder import print_table
from tests.support.agent_process import AgentProcess
from tests.support.head_end import HeadEnd
from tests.support.servers import START_S, ServerProcess, wait_until
from tests.support.video import UdpSender, encode_live, free_udp_port, pictures

SOURCES, FPS, SIZE = 10, 25, (352, 288)
BITRATE_BPS = 2_000_000
CLIP_S, SAMPLES = 10, 20


@dataclass(frozen=True)
class Figures:
    peak_mb: float
    resident_mb: float
    """At the end. It counts a shared page in full for each process."""
    cores: float
    fps: float
    """Of the slowest source, from counts that are up to 2 s old."""
    shed_slices: int
    dropped_packets: int

    def cells(self):
        losses = str(self.shed_slices), str(self.dropped_packets)
        memory = f"{self.peak_mb:.0f}", f"{self.resident_mb:.0f}"
        return *memory, f"{self.cores:.2f}", f"{self.fps:.1f}", *losses


def proportional_mb(pids):
    return sum(psutil.Process(pid).memory_full_info().pss for pid in pids) / 1e6


def inputs(server, channels):
    """What each source has last reported of its input, or None until all of them have video."""
    sources = {one["channel"]: one["source"] for one in server.items("/v1/channels")}
    found = [(sources.get(channel) or {}).get("input") for channel in channels]
    return found if all(one and one["frames"] for one in found) else None


def measure(server, channels, pids, duration_s):
    wait_until(lambda: inputs(server, channels), START_S, "every source to have video")
    before, spent_s, start_s = inputs(server, channels), sum(map(cpu_s, pids)), time.monotonic()
    samples = []
    for _ in range(SAMPLES):
        time.sleep(duration_s / SAMPLES)
        samples.append(proportional_mb(pids))
    after, passed_s = inputs(server, channels), time.monotonic() - start_s
    return Figures(
        max(samples),
        sum(psutil.Process(pid).memory_info().rss for pid in pids) / 1e6,
        (sum(map(cpu_s, pids)) - spent_s) / passed_s,
        min(new["frames"] - old["frames"] for old, new in zip(before, after, strict=True))
        / passed_s,
        sum(one["shed_slices"] for one in after),
        sum(one["dropped_packets"] for one in after),
    )


def as_processes(server, urls, profile, duration_s):
    channels = [f"process{number}" for number in range(SOURCES)]
    with ExitStack() as stack:
        agents = [
            stack.enter_context(AgentProcess(url, server.url, name, None, "--profile", profile))
            for url, name in zip(urls, channels, strict=True)
        ]
        return measure(server, channels, [agent.process.pid for agent in agents], duration_s)


def as_head_end(server, urls, profile, duration_s):
    channels = [f"entry{number}" for number in range(SOURCES)]
    text = f'server = "{server.url}"\nprofile = "{profile}"\n' + "".join(
        f'[[source]]\nchannel = "{name}"\ninput = "{url}"\n'
        for url, name in zip(urls, channels, strict=True)
    )
    with HeadEnd(server.folder, text) as head_end:
        return measure(server, channels, [head_end.process.pid], duration_s)


def main(duration_s="100", profile="full"):
    ports = [free_udp_port() for _ in range(SOURCES)]
    urls = [f"udp://127.0.0.1:{port}" for port in ports]
    repeats = int(START_S + float(duration_s)) // CLIP_S + 1
    coded = encode_live(pictures(CLIP_S * FPS, *SIZE), FPS, bitrate_bps=BITRATE_BPS) * repeats
    with tempfile.TemporaryDirectory() as folder, ServerProcess(Path(folder)) as server:
        with UdpSender(coded, *ports):
            apart = as_processes(server, urls, profile, float(duration_s))
        with UdpSender(coded, *ports):
            together = as_head_end(server, urls, profile, float(duration_s))
    rows = [["Ten processes", *apart.cells()], ["One head-end", *together.cells()]]
    memory, losses = ("Peak PSS, MB", "RSS, MB"), ("Shed slices", "Dropped packets")
    print_table([profile, *memory, "Cores", "Least fps", *losses], rows)
    print(f"\nThe head-end takes {together.peak_mb / apart.peak_mb:.2f} times their memory.")


if __name__ == "__main__":
    main(*sys.argv[1:])
