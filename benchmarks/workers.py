"""How evenly 1,000 agents spread over a server's workers, at first and after one is killed.

Run as `python -m benchmarks.workers`. The agents have no video, and send a batch every 3 s.
"""

import asyncio
import random
import tempfile
import time
from contextlib import suppress

import psutil
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from rrvqm.wire.codec import decode_from_server, encode
from rrvqm.wire.messages import Batch, Welcome
from tests.support.servers import ServerProcess, agent_url
from tests.support.wire_agent import hello

AGENTS, WORKERS, CHANNELS = 1000, 4, 20
BATCH_EVERY_S = 3
SETTLED = 0.1
"""The share of the mean by which the workers may differ, once no more agents are moved."""
MAX_WAIT_S = 70


async def agent(url: str, number: int) -> None:
    while True:
        with suppress(OSError, WebSocketException):
            async with connect(url, proxy=None, compression=None, ping_interval=None) as socket:
                await socket.send(encode(hello(f"channel-{number % CHANNELS}", f"box-{number}")))
                welcome = decode_from_server(await socket.recv())
                seq = welcome.acked if isinstance(welcome, Welcome) else None
                while seq is not None:
                    seq += 1
                    await socket.send(encode(Batch(seq, time.time())))
                    with suppress(TimeoutError):
                        async with asyncio.timeout(BATCH_EVERY_S):
                            while True:
                                await socket.recv()
        await asyncio.sleep(random.uniform(0.125, 0.25))


async def print_spread(server: ServerProcess, what: str, restarts: int, within: float) -> None:
    """Waits until all agents are connected, and the workers differ by at most `within` of them."""
    started_s = time.monotonic()
    while time.monotonic() < started_s + MAX_WAIT_S:
        await asyncio.sleep(0.25)
        figures = await asyncio.to_thread(server.metrics)
        spread = [int(n) for name, n in figures.items() if "worker_connections" in name]
        is_whole = (len(spread), sum(spread)) == (WORKERS, AGENTS)
        is_whole &= figures["rrvqm_server_worker_restarts_total"] == restarts
        if is_whole and max(spread) - min(spread) <= within:
            break
    ratio = max(spread) * len(spread) / sum(spread)
    print(f"| {what} | {spread} | {ratio:.2f} | {time.monotonic() - started_s:.0f} s |")


async def measure(server: ServerProcess) -> None:
    agents = [asyncio.create_task(agent(agent_url(server), number)) for number in range(AGENTS)]
    print("| When | Agents of each worker | Fullest, times the mean | After |\n|---|---|---|---|")
    await print_spread(server, "All connect at once", 0, AGENTS)
    server.workers()[1].kill()
    await print_spread(server, "A worker is killed", 1, SETTLED * AGENTS / WORKERS)
    supervisor = psutil.Process(server.process.pid)
    before_s = sum(supervisor.cpu_times()[:2])
    await asyncio.sleep(10)
    share = (sum(supervisor.cpu_times()[:2]) - before_s) / 10
    own_mb, worker_mb = (p.memory_full_info().pss / 1e6 for p in (supervisor, server.workers()[1]))
    print(f"\nThe supervisor takes {share:.1%} of a core and {own_mb:.0f} MB.")
    print(f"A worker takes {worker_mb:.0f} MB.")
    for task in agents:
        task.cancel()


def main() -> None:
    flags = ["--workers", WORKERS]
    with tempfile.TemporaryDirectory() as folder, ServerProcess(folder, flags=flags) as server:
        asyncio.run(measure(server))


if __name__ == "__main__":
    main()
