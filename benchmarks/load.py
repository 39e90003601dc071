"""What a score costs the server and Redis, and so how many locked receivers a core carries.

Run as `python -m benchmarks.load`. Real agents are recorded once, and their traffic is played
over real sockets as many receivers, each with a delay of its own. Receivers of one channel share
the work on their source, so they are measured both on one channel and on channels of two.
"""

import argparse
import asyncio
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
import psutil
import redis.asyncio
import uvloop

from benchmarks.ladder import print_table
from benchmarks.load_traffic import Kind, recordings
from tests.support.report_traffic import RecordedReports
from tests.support.servers import RedisProcess, ServerProcess
from tests.support.traffic import Recorded

SPREAD_S = 6.0
"""Receivers join over this time, so that their scores and commits do not fall together."""
SETTLE_S = 14.0
"""The wait before measuring. Acquiring a lock costs more than tracking, so many receivers that join
at once leave a backlog at first."""
MEASURE_S = 32.0
"""This spans two of each receiver's snapshots."""


class Case(NamedTuple):
    kind: Kind
    receivers: int
    """The usual number. A tenth of it is run too."""
    per_channel: int | None = None
    """How many receivers each source has. With None, all have the same one."""

    def __str__(self) -> str:
        return f"{self.kind}, {self.per_channel or 'all'} to a channel"


CASES = {
    "compact": Case(Kind("compact", "server", 1), 200),
    "sound": Case(Kind("compact", "server", 1, has_sound=True), 200),
    "channels": Case(Kind("compact", "server", 1, has_sound=True), 100, per_channel=2),
    "receiver": Case(Kind("compact", "receiver", 3), 1000),
    "close": Case(Kind("compact", "receiver", 0.3), 500),
    "full": Case(Kind("full", "server", 1), 25),
    "full_channels": Case(Kind("full", "server", 1, has_sound=True), 12, per_channel=2),
}


class Published(msgspec.Struct):
    time: datetime


def cpu_s(*processes: psutil.Process) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


async def lateness_s(client: redis.asyncio.Redis, duration_s: float) -> list[float]:
    """For each score published: the time since the receiver got its last frame."""
    found = []
    async with client.pubsub() as topics:
        await topics.subscribe("rrvqm:scores")
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                async for message in topics.listen():
                    if message["type"] == "message":
                        seen = msgspec.json.decode(message["data"], type=Published).time
                        found.append(time.time() - seen.timestamp())
    return found


async def measure(
    server: ServerProcess, store: RedisProcess, traffic: tuple, count: int, per_channel: int
) -> list:
    source, destination = traffic
    parent = psutil.Process(server.process.pid)
    processes, store_process = [parent, *parent.children(True)], psutil.Process(store.process.pid)
    shift_s = time.time() - min(source.start_s, destination.start_s)

    async def totals() -> np.ndarray:
        """CPU of the server and of Redis, and the bytes that Redis got but for the sources'."""
        channels = await asyncio.to_thread(server.items, "/v1/channels")
        written = (await client.info("stats"))["total_net_input_bytes"]
        written -= sum(channel["source"]["link"]["bytes"] for channel in channels)
        return np.array([1000 * cpu_s(*processes), 1000 * cpu_s(store_process), written / 1000])

    async def join(agent: Recorded | RecordedReports, later_s: float, **names: str) -> None:
        await asyncio.sleep(agent.start_s + later_s - time.time())
        await agent.play(server, later_s, **names)

    async with redis.asyncio.from_url(store.url) as client, asyncio.TaskGroup() as group:
        agents = []
        for number in range(count):
            later_s, channel = shift_s + SPREAD_S * number / count, f"c{number // per_channel}"
            if number % per_channel == 0:
                agents.append(group.create_task(join(source, later_s, channel=channel)))
            names = {"channel": channel, "receiver": f"r{number}"}
            agents.append(group.create_task(join(destination, later_s, **names)))
        await asyncio.sleep(source.start_s + shift_s + SPREAD_S + SETTLE_S - time.time())
        before = await totals()
        late_s = await lateness_s(client, MEASURE_S)
        spent = await totals() - before
        memory_mb = sum(process.memory_full_info().pss for process in processes) / 1e6
        for agent in agents:
            agent.cancel()
    assert late_s, f"no score was made:\n{server.log}"
    # A server that falls behind spends less time on each receiver, but not on each score.
    server_ms, redis_ms, written_kb = spent / len(late_s)
    return [
        count,
        f"{len(late_s) / MEASURE_S / count:.0%}",
        "{:.2f} / {:.2f}".format(*np.percentile(late_s, [50, 99])),
        f"{server_ms:.2f}",
        f"{redis_ms:.2f}",
        f"{written_kb:.2f}",
        f"{memory_mb:.0f}",
    ]


def run(folder: Path, loads: list[tuple[Case, int]], workers: int) -> None:
    rows = []
    for case, count in loads:
        traffic = recordings(folder, case.kind)
        with (
            tempfile.TemporaryDirectory() as scratch,
            RedisProcess(scratch) as store,
            ServerProcess(scratch, redis=store.url, flags=("--workers", workers)) as server,
        ):
            figures = uvloop.run(measure(server, store, traffic, count, case.per_channel or count))
        rows.append([case, *figures])
    head = ["Traffic", "Receivers", "Scores made", "Late, s: median / 99%"]
    costs = ["Server ms a score", "Redis ms a score", "kB to Redis a score", "Server MB"]
    print_table([*head, *costs], rows)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep and reuse the recordings")
    parser.add_argument("--workers", type=int, default=1)
    for name, case in CASES.items():
        flag = f"--{name.replace('_', '-')}"
        parser.add_argument(flag, type=int, nargs="+", metavar="RECEIVERS", help=str(case))
    options = parser.parse_args(arguments or [])
    loads = [(case, count) for name, case in CASES.items() for count in vars(options)[name] or ()]
    usual = [(c, count) for c in CASES.values() for count in (-(-c.receivers // 10), c.receivers)]
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        run(folder, loads or usual, options.workers)


if __name__ == "__main__":
    main(sys.argv[1:])
