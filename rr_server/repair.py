"""Restores alerts after a Redis Cluster failover.

A subject's alerts, the shared list of alerts and the notification queues can be on different nodes.
A failover may lose the last writes on one node while the others keep theirs.
"""

import time

from redis.asyncio import RedisCluster

from rr_server.models.alerts import Alert
from rr_server.services import Services
from rr_server.store import keys
from rr_server.store.reconcile import reconcile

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
        call = store.queries.call
        await call("SET", keys.REPAIR_LEASE, services.name, "NX", "PX", _LEASE_MS)
        if await call("GET", keys.REPAIR_LEASE) in (None, services.name.encode()):
            await reconcile(store, services.journals)
            await self._queue_recent_alerts()
        self._repaired = client

    async def _queue_recent_alerts(self) -> None:
        """Queues recently fired alerts again, in case a queue lost them.

        Nothing is sent twice: a queue that kept an alert also kept the key that rejects its
        duplicate.
        """
        async for entry in self._services.journals.read("alerts", only=["open"]):
            alert = Alert.model_validate_json(entry.document)
            if alert.notified and alert.fired and time.time() - alert.fired.timestamp() < _RECENT_S:
                await self._services.notifier.enqueue(alert)
