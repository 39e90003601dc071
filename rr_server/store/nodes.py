"""Clients for single Redis nodes, and concurrent requests that do not wait for a hung node."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from redis.asyncio import BlockingConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from rr_server.store.address import Node
from rr_server.store.errors import REDIS_FAILURES, TIMEOUT_S, describe

_Answer = TypeVar("_Answer")

_MAX_CONNECTIONS = 32
"""Per node. Most commands are pipelined over a few connections, and callers wait for a free one."""
_SLOW_NODE_WAIT_S = 0.3
"""Once one node has given a useful answer, the others get this long, since theirs may be newer."""
_CLOSE_S = 1.0
"""The limit for closing a client. A hung node never completes a TLS shutdown."""


def client_options(options: dict[str, Any]) -> dict[str, Any]:
    """Returns our default options for redis-py, overridden by those from the URL."""
    return {
        "protocol": 2,
        "socket_timeout": TIMEOUT_S,
        "socket_connect_timeout": TIMEOUT_S,
        # One retry gets past a connection that died unnoticed. All our writes are idempotent.
        "retry": Retry(NoBackoff(), 1),
    } | options


def node_client(node: Node, options: dict[str, Any]) -> Redis:
    """Returns a client for one node. It connects when it is first used."""
    limits: dict[str, Any] = {"max_connections": _MAX_CONNECTIONS, "timeout": TIMEOUT_S}
    pool = BlockingConnectionPool(**limits | client_options(options) | node.options)
    return Redis.from_pool(pool)


@contextmanager
def keeping_cancellation() -> Iterator[None]:
    """Raises CancelledError if the task was cancelled in the block, but the block swallowed that.

    redis-py sends under `asyncio.wait_for`, which in Python 3.11 drops a cancellation that arrives
    just as the send ends. A looping task would then keep the server from ever stopping.
    """
    task = asyncio.current_task()
    assert task is not None
    before = task.cancelling()
    try:
        yield
    finally:
        if task.cancelling() > before:
            raise asyncio.CancelledError


async def close(redis: Any) -> None:
    with suppress(*REDIS_FAILURES):
        async with asyncio.timeout(_CLOSE_S):
            await redis.aclose()


async def ask_all(
    nodes: Iterable[Node],
    ask: Callable[[Node], Awaitable[_Answer]],
    is_useful: Callable[[_Answer], bool] = lambda _: True,
) -> tuple[dict[Node, _Answer], dict[Node, Exception]]:
    """Asks all the nodes concurrently, for at most `TIMEOUT_S`.

    Returns the answers, and the errors of the nodes that gave none.
    """
    answers: dict[Node, _Answer] = {}
    failures: dict[Node, Exception] = {node: TimeoutError() for node in nodes}
    loop = asyncio.get_running_loop()

    async def ask_one(node: Node) -> None:
        try:
            answers[node] = await ask(node)
        except Exception as error:
            failures[node] = error
            return
        del failures[node]
        if is_useful(answers[node]) and not deadline.expired():
            deadline.reschedule(min(deadline.when() or 0.0, loop.time() + _SLOW_NODE_WAIT_S))

    with suppress(TimeoutError):
        async with asyncio.timeout(TIMEOUT_S) as deadline, asyncio.TaskGroup() as group:
            for node in list(failures):
                group.create_task(ask_one(node))
    return answers, failures


def describe_all(failures: dict[Node, Exception]) -> str:
    return "; ".join(describe(error, str(node)).rstrip(".") for node, error in failures.items())
