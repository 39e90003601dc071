"""How many locked receivers one server core scores.

Run as `python -m benchmarks.load`. Real agents are recorded once, and their traffic is played
over real sockets as many receivers of one channel, each with a delay of its own.
"""

import argparse
import asyncio
import json
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil
import redis.asyncio
import uvloop

from benchmarks.ladder import print_table
from rr_cli.demo.scene import Scene
from rrvqm.wire.codec import decode_from_agent
from rrvqm.wire.messages import Batch
from tests.support.servers import ServerProcess
from tests.support.traffic import Recorded, record, save
from tests.support.video import encode_live

FPS = 30
CLIP_S = 45
SPREAD_S = 6.0
"""Receivers join over this time, so that their scores and commits do not fall together."""
SETTLE_S = 16.0
"""The wait before measuring. Acquiring a lock costs more than tracking, so many receivers that join
at once leave a backlog at first."""
MEASURE_S = 20.0


@dataclass(frozen=True)
class Case:
    size: tuple[int, int]
    bitrate_bps: int
    receivers: int


# What a compact receiver costs the server does not depend on its frame size.
CASES = {"compact": Case((640, 360), 600_000, 150), "full": Case((1920, 1080), 4_000_000, 25)}


def has_shed(messages: list[bytes]) -> bool:
    batches = [sent for sent in map(decode_from_agent, messages) if isinstance(sent, Batch)]
    return batches[-1].stats.shed_slices > 0


def recordings(folder: Path, profile: str) -> list[Recorded]:
    """The source's and the destination's traffic, which is recorded unless `folder` has it."""
    paths = [folder / f"{profile}-{role}.msgpack" for role in ("source", "destination")]
    if not all(path.exists() for path in paths):
        case = CASES[profile]
        clips = [folder / f"{profile}-{name}.ts" for name in ("sent", "received")]
        for clip, bitrate_bps in zip(clips, (3 * case.bitrate_bps, case.bitrate_bps), strict=True):
            if not clip.exists():
                pictures = map(Scene(*case.size, FPS).picture, range(CLIP_S * FPS))
                coded = encode_live(pictures, FPS, bitrate_bps=bitrate_bps)
                clip.write_bytes(b"".join(b"".join(datagrams) for datagrams in coded))
        with tempfile.TemporaryDirectory() as scratch, ServerProcess(scratch) as server:
            traffic = record(server, *clips, "load", "--profile", profile)
        if any(map(has_shed, traffic)):
            sys.exit("the agents could not keep up while they were recorded: the machine is busy")
        for path, messages in zip(paths, traffic, strict=True):
            save(path, messages)
    return [Recorded(path) for path in paths]


def cpu_s(processes: list[psutil.Process]) -> np.ndarray:
    return np.array([sum(process.cpu_times()[:4]) for process in processes])


async def lateness_s(server: ServerProcess, duration_s: float) -> list[float]:
    """For each score published: the time since the receiver got its last frame."""
    found = []
    async with redis.asyncio.from_url(server.redis_url) as client, client.pubsub() as topics:
        await topics.subscribe("rrvqm:scores")
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                async for message in topics.listen():
                    if message["type"] == "message":
                        seen = datetime.fromisoformat(json.loads(message["data"])["time"])
                        found.append(time.time() - seen.timestamp())
    return found


async def measure(server: ServerProcess, traffic: list[Recorded], count: int) -> list[str]:
    source, destination = traffic
    process = psutil.Process(server.process.pid)
    processes = [process, process.children()[0]]
    shift_s = time.time() - source.start_s
    async with asyncio.TaskGroup() as group:
        agents = [group.create_task(source.play(server, shift_s))]
        for number in range(count):
            later_s = shift_s + SPREAD_S * number / count
            agents.append(group.create_task(join(server, destination, later_s, f"r{number}")))
        await asyncio.sleep(destination.start_s + shift_s + SPREAD_S + SETTLE_S - time.time())
        before = cpu_s(processes)
        late_s = await lateness_s(server, MEASURE_S)
        server_ms, redis_ms = (cpu_s(processes) - before) * 1000 / MEASURE_S / count
        for agent in agents:
            agent.cancel()
    assert late_s, f"no score was made:\n{server.log}"
    # A server that falls behind spends less time on each receiver, but not on each score.
    scored = len(late_s) / MEASURE_S / count
    server_ms, redis_ms = server_ms / scored, redis_ms / scored
    median_s, tail_s = np.percentile(late_s, [50, 99])
    return [
        str(count),
        f"{scored:.0%}",
        f"{median_s:.2f} / {tail_s:.2f}",
        f"{server_ms:.2f}",
        f"{1000 / server_ms:.0f}",
        f"{redis_ms:.2f}",
        f"{process.memory_info().rss / 1e6:.0f}",
    ]


async def join(server: ServerProcess, destination: Recorded, shift_s: float, name: str) -> None:
    await asyncio.sleep(destination.start_s + shift_s - time.time())
    await destination.play(server, shift_s, receiver=name)


def run(folder: Path, loads: list[tuple[str, int]]) -> None:
    rows = []
    for profile, count in loads:
        traffic = recordings(folder, profile)
        with tempfile.TemporaryDirectory() as scratch, ServerProcess(scratch) as server:
            figures = uvloop.run(measure(server, traffic, count))
        rows.append([f"{profile}, {traffic[0].hello.spec.format.height}p{FPS}", *figures])
    head = ["Traffic", "Receivers", "Scores made", "Late, s: median / 99%", "Server ms a score"]
    print_table([*head, "Receivers a core", "Redis ms a score", "Server MB"], rows)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the recordings")
    for profile, case in CASES.items():
        usual = [-(-case.receivers // 10), case.receivers]
        parser.add_argument(f"--{profile}", type=int, nargs="*", default=usual, metavar="RECEIVERS")
    options = parser.parse_args(arguments or [])
    loads = [(profile, count) for profile in CASES for count in getattr(options, profile)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        run(folder, loads)


if __name__ == "__main__":
    main(sys.argv[1:])
