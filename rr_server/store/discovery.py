"""Finds the primary, or a way into the cluster, from the nodes that `--redis` names."""

import random
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from redis.asyncio import Redis, RedisCluster, SSLConnection
from redis.asyncio.cluster import ClusterNode
from redis.exceptions import BusyLoadingError, ClusterDownError, ResponseError

from rr_server.store import keys, nodes
from rr_server.store.address import Node, RedisAddress
from rr_server.store.errors import is_transient
from rr_server.store.sentinels import Sentinels
from rrvqm.errors import StoreError

_MAX_CLUSTER_CONNECTIONS = 1024
_MEMBERS_ASKED = 5
"""Beside the seeds, at random. Every server asks in an outage, so a large cluster is sampled."""


@dataclass(frozen=True)
class Location:
    """A primary, or a node of a cluster, and what it says of itself."""

    node: Node
    mode: str
    """`standalone`, `cluster` or `sentinel`."""
    version: str
    is_usable: bool
    """It is a primary, or its cluster is up."""
    evicts: bool = False
    epoch: int = 0
    """Of the Sentinels' configuration."""


class FailoverPending(StoreError):
    """The Sentinels' primary is not there, so they may be about to name another."""


class Discovery:
    def __init__(self, address: RedisAddress) -> None:
        self.address = address
        self.sentinels = Sentinels(address) if address.primary_name else None
        self._members: list[Node] = []

    async def locate(self) -> Location:
        """Over new connections, so that a name or a proxy that has moved is followed.

        Raises StoreError.
        """
        if self.sentinels is not None:
            return await self._locate_by(self.sentinels)
        members = random.sample(self._members, min(len(self._members), _MEMBERS_ASKED))
        found, failures = await nodes.ask_all(
            [*self.address.seeds, *members], self._inspect, lambda one: one.is_usable
        )
        if not found:
            raise StoreError(nodes.describe_all(failures))
        return _choose(list(found.values()))

    async def connect(self, location: Location) -> Redis | RedisCluster:
        """The caller closes it. Raises what redis-py does."""
        if location.mode != "cluster":
            return nodes.node_client(location.node, self.address.options)
        if location.node.port is None:
            raise StoreError("a cluster cannot be reached through a Unix socket")
        options = {"max_connections": _MAX_CLUSTER_CONNECTIONS} | self.address.options
        options["ssl"] = options.pop("connection_class", None) is SSLConnection
        seed = ClusterNode(location.node.host, location.node.port)
        cluster = RedisCluster(startup_nodes=[seed], **nodes.client_options(options))
        await cluster.initialize()
        self._members = [Node(member.host, int(member.port)) for member in cluster.get_nodes()]
        return cluster

    async def close(self) -> None:
        if self.sentinels is not None:
            await self.sentinels.close()

    async def _locate_by(self, sentinels: Sentinels) -> Location:
        epoch, primary = await sentinels.find_primary()
        found, failures = await nodes.ask_all([primary], self._inspect)
        if found and found[primary].is_usable:
            return replace(found[primary], epoch=epoch)
        if found:
            raise FailoverPending(f"the Sentinels' primary {primary} is a replica")
        kind = FailoverPending if is_transient(failures[primary]) else StoreError
        raise kind(f"the Sentinels' primary {nodes.describe_all(failures)}")

    async def _inspect(self, node: Node) -> Location:
        redis = nodes.node_client(node, self.address.options)
        try:
            location = await _identify(node, redis)
            if location.mode == "cluster":
                location = replace(location, is_usable=await _is_cluster_up(redis))
            return location
        finally:
            await nodes.close(redis)


async def _identify(node: Node, redis: Any) -> Location:
    """By INFO, or by HELLO, which no ACL can deny. A proxy may know neither."""
    # A failure to log in or to select the database must not pass for a refusal of INFO.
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
    """A node that is cut off from the majority says no, and its map of the slots may be old."""
    try:
        await redis.get(keys.LAYOUT)
    except (ClusterDownError, BusyLoadingError):
        return False
    except ResponseError:
        pass  # The key is another node's.
    return True


def _choose(found: list[Location]) -> Location:
    """Raises StoreError where a choice could differ between servers."""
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
