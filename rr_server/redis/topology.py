"""Finds the primary, or a working node of the cluster, from the nodes that `--redis` names.

Nodes are always asked concurrently, so that a hung one causes no delay.
"""

import asyncio
import random
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

from redis.asyncio import BlockingConnectionPool, Redis, RedisCluster, SSLConnection
from redis.asyncio.cluster import ClusterNode
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, BusyLoadingError, ClusterDownError, ResponseError

from rr_server.redis import keys
from rr_server.redis.address import Node, RedisAddress
from rr_server.redis.errors import REDIS_FAILURES, TIMEOUT_S, describe, is_transient
from rrvqm.errors import StoreError

_Answer = TypeVar("_Answer")

_MAX_CONNECTIONS = 32
"""Per node. Most commands are pipelined over a few connections, and callers wait for a free one."""
_MAX_CLUSTER_CONNECTIONS = 1024
"""Per node. A cluster client fails instead of waiting when it runs out, so this is generous."""
_MEMBERS_ASKED = 5
"""How many random cluster members are asked besides the seeds. Every server asks during an outage,
so asking all the members of a large cluster would add too much load."""
_SLOW_NODE_WAIT_S = 0.3
"""Once one node has given a useful answer, the others get this long, since theirs may be newer."""
_CLOSE_S = 1.0
"""The limit for closing a client. A hung node never completes a TLS shutdown."""


@dataclass(frozen=True)
class Location:
    """A Redis node, and what it reports about itself."""

    node: Node
    mode: str
    """`standalone`, `cluster` or `sentinel`."""
    version: str
    is_usable: bool
    """It is a primary, or a node of a cluster that is up."""
    evicts: bool = False
    """It deletes keys when it is full."""
    epoch: int = 0
    """The Sentinels' configuration epoch, which rises with each failover."""


class FailoverPending(StoreError):
    """The primary that the Sentinels name is unusable, so they may be about to name another."""


class Discovery:
    """Locates the node to use, and makes a client for it."""

    def __init__(self, address: RedisAddress) -> None:
        self.address = address
        self.sentinels = Sentinels(address) if address.primary_name else None
        self._members: list[Node] = []

    async def locate(self) -> Location:
        """Finds the node to connect to. Raises StoreError.

        It opens new connections, so that it follows a DNS name or a proxy that now leads elsewhere.
        """
        if self.sentinels is not None:
            return await self._locate_by(self.sentinels)
        members = random.sample(self._members, min(len(self._members), _MEMBERS_ASKED))
        found, failures = await _ask_all(
            [*self.address.seeds, *members], self._inspect, lambda one: one.is_usable
        )
        if not found:
            raise StoreError(_describe_all(failures))
        return _choose(list(found.values()))

    async def connect(self, location: Location) -> Redis | RedisCluster:
        """Returns a client, which the caller must close. Raises redis-py's errors."""
        if location.mode != "cluster":
            return node_client(location.node, self.address.options)
        if location.node.port is None:
            raise StoreError("a cluster cannot be reached through a Unix socket")
        options = {"max_connections": _MAX_CLUSTER_CONNECTIONS} | self.address.options
        options["ssl"] = options.pop("connection_class", None) is SSLConnection
        seed = ClusterNode(location.node.host, location.node.port)
        cluster = RedisCluster(startup_nodes=[seed], **_client_options(options))
        await cluster.initialize()
        self._members = [Node(member.host, int(member.port)) for member in cluster.get_nodes()]
        return cluster

    async def close(self) -> None:
        if self.sentinels is not None:
            await self.sentinels.close()

    async def _locate_by(self, sentinels: "Sentinels") -> Location:
        epoch, primary = await sentinels.find_primary()
        found, failures = await _ask_all([primary], self._inspect)
        if found and found[primary].is_usable:
            return replace(found[primary], epoch=epoch)
        if found:
            raise FailoverPending(f"the Sentinels' primary {primary} is a replica")
        kind = FailoverPending if is_transient(failures[primary]) else StoreError
        raise kind(f"the Sentinels' primary {_describe_all(failures)}")

    async def _inspect(self, node: Node) -> Location:
        redis = node_client(node, self.address.options)
        try:
            location = await _identify(node, redis)
            if location.mode == "cluster":
                location = replace(location, is_usable=await _is_cluster_up(redis))
            return location
        finally:
            await close(redis)


async def _identify(node: Node, redis: Any) -> Location:
    """Asks a node for its mode, version and role.

    It tries INFO, then HELLO, which no ACL can deny. A proxy may support neither, and is then taken
    for a standalone primary.
    """
    # Connect first, so that a failure to log in or to select the database is raised, and is not
    # mistaken for a refusal of INFO.
    await redis.connection_pool.release(await redis.connection_pool.get_connection())
    with suppress(ResponseError):
        info = await redis.info()
        mode = "cluster" if info.get("cluster_enabled") else "standalone"
        return Location(
            node,
            "sentinel" if "sentinel_masters" in info else mode,
            str(info.get("redis_version", "")),
            is_usable=info.get("role") != "slave",
            evicts=bool(info.get("maxmemory")) and info.get("maxmemory_policy") != "noeviction",
        )
    with suppress(ResponseError):
        hello = await redis.execute_command("HELLO")
        if isinstance(hello, list):
            hello = dict(zip(hello[::2], hello[1::2], strict=True))
        mode, version = hello[b"mode"].decode(), hello[b"version"].decode()
        return Location(node, mode, version, is_usable=hello.get(b"role") != b"replica")
    return Location(node, "standalone", "", is_usable=True)


async def _is_cluster_up(redis: Any) -> bool:
    """False if the node is loading, or is cut off from the majority of its cluster.

    Such a node's map of the slots may be out of date.
    """
    try:
        await redis.get(keys.LAYOUT)
    except (ClusterDownError, BusyLoadingError):
        return False
    except ResponseError:
        pass  # A redirection: the cluster is up, and another node has the key.
    return True


def _choose(found: list[Location]) -> Location:
    """Picks a node.

    Raises StoreError for a Sentinel, or if servers could pick different primaries.
    """
    for one in found:
        if one.mode == "sentinel":
            raise StoreError(f"{one.node} is a Sentinel: write redis+sentinel://{one.node}/NAME")
    usable = [one for one in found if one.is_usable]
    if len(usable) > 1 and any(one.mode != "cluster" for one in usable):
        names = " and ".join(sorted(str(one.node) for one in usable))
        raise StoreError(
            f"{names} are separate primaries; name the nodes of one cluster, "
            "or one primary and its replicas"
        )
    return random.choice(usable or found)


class Primary(NamedTuple):
    epoch: int
    """It rises with each failover, so the highest is the most up to date."""
    node: Node


class Sentinels:
    """Asks Redis Sentinels where the primary is.

    redis-py's own Sentinel client asks them one at a time, and only when it opens a connection. It
    would wait for a hung Sentinel, and keep writing to a primary that was replaced but still runs.
    """

    def __init__(self, address: RedisAddress) -> None:
        self._name = address.primary_name
        shared = {key: value for key, value in address.options.items() if key != "db"}
        anonymous = shared | {"username": None, "password": None}
        # If the URL has no credentials for the Sentinels, try none, then those of the data nodes.
        logins = [anonymous, shared]
        if address.sentinel_credentials:
            logins = [anonymous | address.sentinel_credentials]
        self._clients: dict[Node, list[Any]] = {
            seed: [node_client(seed, login) for login in logins] for seed in address.seeds
        }

    async def find_primary(self) -> Primary:
        """Returns the most up-to-date answer. Raises StoreError if no Sentinel gives one."""
        answers, failures = await _ask_all(self._clients, self._ask)
        if answers:
            return max(answers.values())
        hint = ""
        if any(isinstance(error, AuthenticationError) for error in failures.values()):
            hint = "; give the Sentinels' own as ?sentinel_password=... and &sentinel_username=..."
        raise StoreError(f"no Sentinel names the primary: {_describe_all(failures)}{hint}")

    async def close(self) -> None:
        await asyncio.gather(*(close(one) for both in self._clients.values() for one in both))

    async def _ask(self, sentinel: Node) -> Primary:
        """Tries each login, and keeps the one that worked first in the list for next time."""
        clients = self._clients[sentinel]
        try:
            return await self._ask_with(sentinel, clients[0])
        except AuthenticationError:
            if len(clients) == 1:
                raise
            clients.reverse()
            return await self._ask_with(sentinel, clients[0])

    async def _ask_with(self, sentinel: Node, client: Any) -> Primary:
        try:
            known = await client.execute_command("SENTINEL MASTERS")
        except ResponseError as error:
            if "unknown command" in str(error):
                raise StoreError(
                    f"{sentinel} is not a Sentinel; a data node takes redis://"
                ) from None
            raise
        if self._name not in known:
            names = ", ".join(sorted(known)) or "nothing"
            raise StoreError(f"{sentinel} monitors {names}, and not {self._name}")
        # During a failover only this command has the address that goes with the new epoch.
        host, port = await client.execute_command("SENTINEL GET-MASTER-ADDR-BY-NAME", self._name)
        host = host.decode() if isinstance(host, bytes) else host
        return Primary(int(known[self._name]["config-epoch"]), Node(host, port))


async def _ask_all(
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


def _describe_all(failures: dict[Node, Exception]) -> str:
    return "; ".join(describe(error, str(node)).rstrip(".") for node, error in failures.items())


def _client_options(options: dict[str, Any]) -> dict[str, Any]:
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
    pool = BlockingConnectionPool(**limits | _client_options(options) | node.options)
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
