"""Gives each new connection to the worker that has the fewest agents, and evens out the workers.

The kernel could share a port among processes, but it picks one at random, or whichever is idle. An
agent stays for weeks, so an uneven spread would last.
"""

import asyncio
import logging
import socket
from collections.abc import Collection

from rr_server.workers import balance
from rr_server.workers.messages import Release
from rr_server.workers.worker_process import WorkerProcess

logger = logging.getLogger(__name__)

_RETRY_S = 0.02
"""The pause while no worker can take a connection. Later ones wait in the port's backlog."""
_REBALANCE_EVERY_S = 2.0
"""Long enough for the agents of one move to reconnect, and to be reported, before the next."""


async def dispatch(listener: socket.socket, workers: Collection[WorkerProcess]) -> None:
    """Runs until cancelled. `workers` is a live view of those that are running."""
    loop = asyncio.get_running_loop()
    listener.setblocking(False)
    while True:
        try:
            connection, _ = await loop.sock_accept(listener)
        except OSError as error:
            logger.debug("cannot accept a connection: %s", error)
            await asyncio.sleep(_RETRY_S)
            continue
        with connection:
            while not _hand_over(connection, workers):  # noqa: ASYNC110
                await asyncio.sleep(_RETRY_S)
        # Accepting does not yield while connections are waiting, and reports must still be read.
        await asyncio.sleep(0)


async def rebalance(workers: Collection[WorkerProcess]) -> None:
    """Moves agents to a worker that has too few, such as a replacement. Runs until cancelled."""
    while True:
        await asyncio.sleep(_REBALANCE_EVERY_S)
        ready = [one for one in workers if one.report.is_ready and one.is_responsive]
        # An agent is moved only if `dispatch`, which goes by the load, would put it elsewhere.
        by_agents = balance.surplus([one.report.agents for one in ready])
        by_load = balance.surplus([one.load for one in ready])
        for worker, count in zip(ready, map(min, by_agents, by_load), strict=True):
            if count:
                logger.info("moving %d of the agents of worker %d to others", count, worker.number)
                worker.control.send(Release(count))


def _hand_over(connection: socket.socket, workers: Collection[WorkerProcess]) -> bool:
    """A worker that is not ready is used only if none is, so that it can say why."""
    chosen = min(
        (one for one in workers if one.report.is_listening),
        key=lambda one: (not one.is_responsive, not one.report.is_ready, one.load),
        default=None,
    )
    return chosen is not None and chosen.hand_over(connection)
