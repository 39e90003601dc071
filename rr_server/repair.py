"""Restores alerts after a Redis Cluster failover.

A subject's alerts, the shared list of alerts and the notification queues can be on different nodes.
A failover may lose the last writes on one node while the others keep theirs.
"""

from redis.asyncio import RedisCluster

from rr_server.redis import keys
from rr_server.redis.client import HOLD
from rr_server.services import Services

_LEASE = f"{keys.INDEX}:repairing"
_LEASE_MS = 3000
"""One server repairs, and the others skip their repair during this time. They all notice a failover
at about the same moment."""
_RECENT_S = 600.0
"""Alerts that fired within this time are queued again. It is longer than a failover takes, and well
within the hour for which a queue rejects duplicates."""


class Repair:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._repaired: object = None
        """The Redis client for which the repair last ran. A failover replaces the client. It starts
        as None, because a server may also be started just after a failover."""

    async def run_if_due(self) -> None:
        """Repairs once for each new cluster client.

        After a StoreError the next call tries again.
        """
        services, store = self._services, self._services.store
        client = store.redis.current
        if client is self._repaired or not isinstance(client, RedisCluster):
            return
        if await store.queries.run(HOLD, [_LEASE], services.name, _LEASE_MS):
            await services.journals.reconcile()
            await self._queue_recent_alerts()
        self._repaired = client

    async def _queue_recent_alerts(self) -> None:
        """Queues recently fired alerts again, in case a queue lost them.

        Nothing is sent twice: a queue that kept an alert also kept the key that rejects its
        duplicate.
        """
        clock = self._services.clock
        since_s = clock.now_s() - _RECENT_S
        async for alert in self._services.journals.alerts(only=["open"]):
            if alert.notified and alert.fired and clock.calendar.steady_s(alert.fired) > since_s:
                await self._services.notifier.enqueue(alert)
