"""After a cluster's failover, restores the alerts that one node has lost and another has kept."""

import time

from redis.asyncio import RedisCluster

from rr_server.models.alerts import Alert
from rr_server.services import Services
from rr_server.store import keys
from rr_server.store.reconcile import reconcile

_LEASE_MS = 3000
"""All servers see a failover at about the same time, and one repair is enough."""
_RECENT_S = 600.0
"""Longer than a failover takes, and well within the time for which queues refuse a duplicate."""


class Repair:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._repaired: object = None
        """The client on which it last ran. A server may also be started after a failover."""

    async def run_if_due(self) -> None:
        """Raises StoreError, and is then still due."""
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
        """A queue that has lost a notice has also lost its mark against duplicates."""
        async for entry in self._services.journals.read("alerts", only=["open"]):
            alert = Alert.model_validate_json(entry.document)
            if alert.notified and alert.fired and time.time() - alert.fired.timestamp() < _RECENT_S:
                await self._services.notifier.enqueue(alert)
