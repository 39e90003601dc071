"""The objects that the routes, agent connections and background jobs of one process share."""

import asyncio
import os
import socket
import time
from typing import Protocol

from prometheus_client import PROCESS_COLLECTOR

from rr_server.alerting.incident_store import EvidenceStore, IncidentLog, Incidents
from rr_server.alerting.journal import Journals
from rr_server.alerting.notify.notifier import Notifier
from rr_server.alerting.policies import Policies
from rr_server.fleet.claims import Subjects
from rr_server.fleet.index import Fleet, Index
from rr_server.history.availability import AvailabilityReader
from rr_server.history.scores import History
from rr_server.redis.client import Store
from rr_server.redis.pubsub import Topics
from rr_server.settings import Settings
from rr_server.stats import Stats, Totals
from rr_server.stills import StillRelay, StillStore

_MIN_PAUSE_S = 5.0
"""A server whose event loop has not run for this long was paused, and not merely busy."""


class Siblings(Protocol):
    """The other workers of the same server."""

    async def totals(self) -> Totals: ...

    async def warm_together(self) -> None:
        """Says that this worker has warmed up, and returns once all have."""


class Services:
    def __init__(self, settings: Settings, store: Store, siblings: Siblings | None = None) -> None:
        """Raises SettingError if a webhook or an Alertmanager cannot be set up."""
        self.name = f"{socket.gethostname()}:{os.getpid()}"
        self.settings = settings
        self.store = store
        self.clock = store.clock
        self._siblings = siblings
        self.stats = Stats()
        self.index = Index(store, settings.limits)
        self.subjects = Subjects(store, settings)
        self.fleet = Fleet(store, self.index)
        self.history = History(store)
        self.journals = Journals(store, settings.history.events_days * 86_400)
        self.availability = AvailabilityReader(store, settings.history)
        self.stills = StillStore(store)
        self.evidence = EvidenceStore(store, settings.history)
        self.incidents = Incidents(store)
        self.incident_log = IncidentLog(store)
        self.still_relay = StillRelay(store)
        self.policies = Policies(store, settings)
        self.topics = Topics(store, self.stats)
        self.notifier = Notifier(settings, store, self.index, self.journals, self.stats)
        self.warm = asyncio.Event()
        """Set once the kernels are compiled and the rules are loaded."""
        self.is_draining = False
        self._running_since_s = self._ran_s = time.monotonic()

    async def totals(self) -> Totals:
        """The figures of the whole server. Raises TotalsUnavailable."""
        if self._siblings is not None:
            return await self._siblings.totals()
        process = list(PROCESS_COLLECTOR.collect())
        return Totals(self.stats, self.store.healthy, len(self.topics), process)

    async def wait_for_siblings(self) -> None:
        """Workers become ready together, or the first would be given all the agents."""
        if self._siblings is not None:
            await self._siblings.warm_together()

    def mark_warm(self) -> None:
        self._running_since_s = self._ran_s = time.monotonic()
        self.warm.set()

    def note_running(self) -> None:
        """Call it every second or so. A longer gap shows that the process was paused."""
        now_s = time.monotonic()
        if now_s > self._ran_s + _MIN_PAUSE_S:
            self._running_since_s = now_s
        self._ran_s = now_s

    @property
    def reachable_since_s(self) -> float:
        """Since when this server has been able to hear agents without a break.

        No agent counts as silent for the time before.
        """
        self.note_running()
        return self.clock.at(max(self._running_since_s, self.store.healthy_since_s))

    @property
    def not_ready_reason(self) -> str | None:
        """Why agents cannot be served now, or None if they can."""
        if self.is_draining:
            return "the server is stopping"
        if not self.warm.is_set():
            return "the server is starting"
        return self.store.not_ready_reason
