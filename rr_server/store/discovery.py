"""Finds the primary, or a working node of the cluster, from the nodes that `--redis` names."""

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
"""Per node. A cluster client fails instead of waiting when it runs out, so this is generous."""
_MEMBERS_ASKED = 5
"""How many random cluster members are asked besides the seeds. Every server asks during an outage,
so asking all the members of a large cluster would add too much load."""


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
        found, failures = await nodes.ask_all(
            [*self.address.seeds, *members], self._inspect, lambda one: one.is_usable
        )
        if not found:
            raise StoreError(nodes.describe_all(failures))
        return _choose(list(found.values()))

    async def connect(self, location: Location) -> Redis | RedisCluster:
        """Returns a client, which the caller must close. Raises redis-py's errors."""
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
