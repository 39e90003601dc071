"""Delivers each destination's queue at least once, with each alert's changes in order."""

import asyncio
import logging
from collections.abc import Sequence

from msgspec.structs import replace

from rr_server.alerting.journal import Journals
from rr_server.alerting.notify import payloads, schedule
from rr_server.alerting.notify.queue import Failure, NotificationQueue
from rr_server.alerting.notify.schedule import QueuedAlert
from rr_server.alerting.notify.senders import (
    AlertmanagerSender,
    DeliveryError,
    PagerDutySender,
    make_sender,
)
from rr_server.fields import moment
from rr_server.fleet.index import Index
from rr_server.redis.client import Store
from rr_server.settings import Settings
from rr_server.stats import Stats
from rr_server.subject import Subject
from rrvqm.documents import Alert, Destination
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_POLL_INTERVAL_S = 0.25
"""How often an empty queue is checked. It trades the delay of a notification for load on Redis."""
_PAUSE_AFTER_ERROR_S = 5.0
"""The pause after an error of our own, so that a lasting one does not flood the log."""
_ALERTS_PER_RESEND = 500
"""Bounds the size of one request when all firing alerts are sent to Alertmanager again."""


class Notifier:
    """Queues alerts in Redis, and delivers them. Any number of servers can share the queues."""

    def __init__(
        self, settings: Settings, store: Store, index: Index, journals: Journals, stats: Stats
    ) -> None:
        self._deliveries = [
            _Delivery(name, settings, store, index, journals, stats)
            for name in settings.destinations
        ]

    async def enqueue(self, alert: Alert) -> None:
        """Queues the alert for each destination that wants it. Idempotent. Raises StoreError."""
        subject = Subject(alert.channel, alert.receiver)
        state = f"{alert.state} ({alert.reason})" if alert.reason else alert.state
        logger.info("alert %s is %s on %s", alert.rule, state, subject)
        for delivery in self._deliveries:
            await delivery.enqueue(alert)

    async def run(self) -> None:
        """Delivers to every destination until cancelled."""
        try:
            await asyncio.gather(*(delivery.run() for delivery in self._deliveries))
        finally:
            for delivery in self._deliveries:
                await delivery.sender.close()

    async def destinations(self) -> list[Destination]:
        """Each destination's status, which is the same on all servers. Raises StoreError."""
        return [await delivery.status() for delivery in self._deliveries]


class _Delivery:
    """Takes one destination's alerts from its queue to its sender."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        store: Store,
        index: Index,
        journals: Journals,
        stats: Stats,
    ) -> None:
        self._name, self.sender = name, make_sender(name, settings)
        self._queue = NotificationQueue(store, name, self.sender.url)
        self._refusals = schedule.Refusals()
        self._group_wait_s = settings.alerts.group_wait_s
        self._clock, self._index, self._journals, self._stats = store.clock, index, journals, stats

    async def enqueue(self, alert: Alert) -> None:
        if self.sender.wants(alert):
            self._count("dropped", await self._queue.add(alert))

    async def status(self) -> Destination:
        unix_s = self._clock.calendar.unix_s
        dropped, dropped_s = await self._queue.losses()
        status = Destination(
            name=self._name,
            state="ok",
            queued=await self._queue.length(),
            dropped=dropped,
            last_dropped=moment(unix_s(dropped_s)) if dropped_s else None,
        )
        if (failure := await self._queue.failure()) is None:
            return status
        return replace(
            status,
            state="failing",
            failing_since=moment(unix_s(failure.since_s)),
            cause=failure.cause,
            status=failure.status,
            retry_in_s=round(max(failure.retry_s - self._clock.now_s(), 0.0), 3),
        )

    async def run(self) -> None:
        while True:
            pause_s = _POLL_INTERVAL_S
            try:
                failure = await self._queue.failure()
                if failure and failure.retry_s > self._clock.now_s():
                    pause_s = failure.retry_s - self._clock.now_s()
                elif group := await self._next_group():
                    await self._deliver(group)
                    pause_s = 0.0
                elif isinstance(self.sender, AlertmanagerSender):
                    await self._resend_if_due()
            except StoreError:
                self._stats.store_errors += 1
            except Exception:
                logger.exception("cannot notify [%s]", self._name)
                pause_s = _PAUSE_AFTER_ERROR_S
            await asyncio.sleep(pause_s)

    async def _next_group(self) -> list[QueuedAlert]:
        if isinstance(self.sender, AlertmanagerSender):
            # It does its own grouping, so it is sent all that is ready.
            queued = await self._queue.take(0.0)
            return next(iter(self._refusals.turns(queued, self._clock.now_s())), [])
        queued = await self._queue.take(self._group_wait_s)
        return schedule.next_group(queued, self._refusals, self._group_wait_s, self._clock.now_s())

    async def _deliver(self, group: Sequence[QueuedAlert]) -> None:
        """Sends one notification. If that fails, its alerts stay in the queue."""
        alerts = [one.alert for one in group]
        if not (isinstance(self.sender, PagerDutySender) and await self._is_partial_end(alerts)):
            receiver_count = await self._index.count_receivers(alerts[0].channel)
            try:
                await self.sender.deliver(alerts, receiver_count)
            except DeliveryError as error:
                await self._fail(error)
                if schedule.is_refusal(error.status):
                    await self._put_back(error, group)
                return
            await self._queue.clear_failure()
            self._count("sent")
        await self._queue.remove(group)
        self._refusals.forget(alerts)

    async def _is_partial_end(self, alerts: Sequence[Alert]) -> bool:
        """True if the alerts have resolved, but another of their channel and rule is firing.

        An alert's end is in the journal before it is queued, so the last one to end finds no other.
        One of another severity does not count, since PagerDuty rings for it only after a close.
        """
        first, ended = alerts[0], {alert.id for alert in alerts}
        if first.state != "resolved":
            return False
        async for other in self._journals.alerts(only=["open"], channel=first.channel):
            is_alike = (other.rule, other.severity) == (first.rule, first.severity)
            if is_alike and other.notified and other.id not in ended:
                return True
        return False

    async def _fail(self, error: DeliveryError) -> None:
        """Records a failure, and makes every server pause before the next attempt."""
        cause = f"{error}: {error.__cause__}" if error.__cause__ else error
        logger.warning("cannot notify [%s]: %s", self._name, cause)
        self._count("failed")
        now_s = self._clock.now_s()
        before = await self._queue.failure() or Failure(now_s)
        tries = before.tries + 1
        retry_s = now_s + schedule.pause_for_all_s(tries, error.status, error.retry_after_s)
        await self._queue.note_failure(
            Failure(before.since_s, str(error), error.status, tries, retry_s)
        )

    async def _put_back(self, error: DeliveryError, group: Sequence[QueuedAlert]) -> None:
        """Lets others pass a refused notification. In time, drops its alerts that are over."""
        now_s = self._clock.now_s()
        tries = self._refusals.note([one.alert for one in group], now_s)
        due = [
            one
            for one in group
            if schedule.should_give_up(error.status, tries, now_s - one.queued_s)
        ]
        if not due:
            return
        firing = {alert.id async for alert in self._journals.alerts(only=["open"])}
        if isinstance(self.sender, AlertmanagerSender):
            # It is sent all firing alerts again anyway, once its queue is empty.
            await self._queue.remove([one for one in due if one.alert.id in firing])
        if lost := [one for one in due if one.alert.id not in firing]:
            await self._queue.drop(lost)
            self._refusals.forget([one.alert for one in lost])
            self._count("dropped", len(lost))
            names = ", ".join(sorted({f"{one.alert.rule} on {one.alert.channel}" for one in lost}))
            logger.error("gave up notifying [%s] of %s: %s", self._name, names, error)

    async def _resend_if_due(self) -> None:
        """Sends the firing alerts again, as Alertmanager resolves any that are not repeated."""
        if not await self._queue.claim_resend(payloads.REPEAT_S):
            return
        firing = []
        try:
            async for alert in self._journals.alerts(only=["open"]):
                if alert.notified and self.sender.wants(alert):
                    firing.append(alert)
                if len(firing) == _ALERTS_PER_RESEND:
                    await self.sender.deliver(firing)
                    firing = []
            # After a failure, send even an empty list, to find out whether Alertmanager is back.
            if firing or await self._queue.failure():
                await self.sender.deliver(firing)
                await self._queue.clear_failure()
        except DeliveryError as error:
            await self._fail(error)

    def _count(self, outcome: str, count: int = 1) -> None:
        self._stats.notifications[self._name, outcome] += count
