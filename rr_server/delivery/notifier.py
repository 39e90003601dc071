"""Delivers each destination's queue at least once, with each alert's changes in order."""

import asyncio
import logging
from collections.abc import Sequence

from rr_server.delivery import payloads, retries
from rr_server.delivery.posting import DeliveryError
from rr_server.delivery.senders import AlertmanagerSender, PagerDutySender, Sender, make_sender
from rr_server.models.alerts import Alert, Destination
from rr_server.settings import Settings
from rr_server.stats import Stats
from rr_server.store.client import Store
from rr_server.store.failures import Failure, Failures
from rr_server.store.index import Index
from rr_server.store.journal import Journals
from rr_server.store.notification_queue import NotificationQueue, QueuedAlert
from rr_server.subject import Subject
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_POLL_INTERVAL_S = 0.25
"""How often an empty queue is checked. It trades the delay of a notification for load on Redis."""
_FIRST_PAUSE_S = 0.5
"""The pause after a first failure is short, since many pass at once. It then doubles."""
_PAUSE_AFTER_ERROR_S = 5.0
"""The pause after an error of our own, so that a lasting one does not flood the log."""
_ALERTS_PER_RESEND = 500
"""Bounds the size of one request when all firing alerts are sent to Alertmanager again."""


class Notifier:
    """Queues alerts in Redis, and delivers them. Any number of servers can share the queues."""

    def __init__(
        self, settings: Settings, store: Store, index: Index, journals: Journals, stats: Stats
    ) -> None:
        senders = [make_sender(name, settings) for name in settings.destinations]
        self._queues = {sender: NotificationQueue(store, sender.name) for sender in senders}
        self._failures = {one: Failures(store, one.name, one.url) for one in senders}
        self._refusals = {sender: retries.Refusals() for sender in senders}
        self._clock = store.clock
        self._group_wait_s = settings.alerts.group_wait_s
        self._index = index
        self._journals = journals
        self._stats = stats

    async def enqueue(self, alert: Alert) -> None:
        """Queues the alert for each destination that wants it. Idempotent. Raises StoreError."""
        subject = Subject(alert.channel, alert.receiver)
        state = f"{alert.state} ({alert.reason})" if alert.reason else alert.state
        logger.info("alert %s is %s on %s", alert.rule, state, subject)
        for sender, queue in self._queues.items():
            if sender.wants(alert):
                self._stats.notifications[sender.name, "dropped"] += await queue.add(alert)

    async def run(self) -> None:
        """Delivers to every destination until cancelled."""
        try:
            await asyncio.gather(*map(self._serve, self._queues))
        finally:
            for sender in self._queues:
                await sender.close()

    async def destinations(self) -> list[Destination]:
        """Returns each destination's status, which is the same on all servers.

        Raises StoreError.
        """
        found, date = [], self._clock.calendar.date
        for sender, queue in self._queues.items():
            dropped, dropped_s = await queue.losses()
            shown = {"name": sender.name, "state": "ok", "queued": await queue.length()}
            shown |= {"dropped": dropped, "last_dropped": dropped_s and date(dropped_s)}
            if failure := await self._failures[sender].read():
                shown |= {"state": "failing", "failing_since": date(failure.since_s)}
                shown |= {"cause": failure.cause, "status": failure.status}
                shown["retry_in_s"] = round(max(failure.retry_s - self._clock.now_s(), 0.0), 3)
            found.append(Destination.model_validate(shown))
        return found

    async def _serve(self, sender: Sender) -> None:
        while True:
            pause_s = _POLL_INTERVAL_S
            try:
                failure = await self._failures[sender].read()
                if failure and failure.retry_s > self._clock.now_s():
                    pause_s = failure.retry_s - self._clock.now_s()
                elif await self._deliver_next(sender):
                    pause_s = 0.0
                elif isinstance(sender, AlertmanagerSender):
                    await self._resend(sender)
            except StoreError:
                self._stats.store_errors += 1
            except Exception:
                logger.exception("cannot notify [%s]", sender.name)
                pause_s = _PAUSE_AFTER_ERROR_S
            await asyncio.sleep(pause_s)

    async def _deliver_next(self, sender: Sender) -> bool:
        """Tries to deliver the oldest notification. Returns False if none was ready."""
        if not (queued := await self._next_group(sender)):
            return False
        alerts = [item.alert for item in queued]
        if not (isinstance(sender, PagerDutySender) and await self._is_partial_end(alerts)):
            try:
                await sender.deliver(alerts, await self._index.count_receivers(alerts[0].channel))
            except DeliveryError as error:
                await self._fail(sender, error)
                if retries.is_refusal(error.status):
                    await self._put_back(sender, error, queued)
                return True
            await self._failures[sender].clear()
            self._stats.notifications[sender.name, "sent"] += 1
        await self._queues[sender].remove(queued)
        self._refusals[sender].forget(alerts)
        return True

    async def _next_group(self, sender: Sender) -> list[QueuedAlert]:
        # Only webhooks are grouped here. Alertmanager does its own grouping.
        is_grouped = not isinstance(sender, AlertmanagerSender)
        wait_s = self._group_wait_s * is_grouped
        taken, now_s = await self._queues[sender].take(wait_s), self._clock.now_s()
        for turn in self._refusals[sender].turns([one.alert for one in taken], now_s):
            ready = [taken[at] for at in turn]
            if not is_grouped:
                return ready
            if not 0 <= now_s - ready[0].queued_s < wait_s:
                ready = [one for one in ready if one.queued_s <= ready[0].queued_s + wait_s]
                return [ready[at] for at in payloads.first_group([one.alert for one in ready])]
        return []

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

    async def _fail(self, sender: Sender, error: DeliveryError) -> None:
        """Records a failure, and makes every server pause before the next attempt."""
        cause = f"{error}: {error.__cause__}" if error.__cause__ else error
        logger.warning("cannot notify [%s]: %s", sender.name, cause)
        self._stats.notifications[sender.name, "failed"] += 1
        failures, now_s = self._failures[sender], self._clock.now_s()
        before = await failures.read() or Failure(now_s)
        tries = before.tries + 1
        pause_s = retries.pause_for_all_s(_FIRST_PAUSE_S, tries, error.status, error.retry_after_s)
        await failures.note(
            Failure(before.since_s, str(error), error.status, tries, now_s + pause_s)
        )

    async def _put_back(
        self, sender: Sender, error: DeliveryError, queued: Sequence[QueuedAlert]
    ) -> None:
        """Lets others pass a refused notification. In time, drops its alerts that are over."""
        queue, refusals, now_s = self._queues[sender], self._refusals[sender], self._clock.now_s()
        tries = refusals.note([one.alert for one in queued], _FIRST_PAUSE_S, now_s)
        due = [
            one
            for one in queued
            if retries.should_give_up(error.status, tries, now_s - one.queued_s)
        ]
        if not due:
            return
        firing = {alert.id async for alert in self._journals.alerts(only=["open"])}
        if isinstance(sender, AlertmanagerSender):
            # It is sent all firing alerts again anyway, once its queue is empty.
            await queue.remove([one for one in due if one.alert.id in firing])
        if lost := [one for one in due if one.alert.id not in firing]:
            await queue.drop(lost)
            refusals.forget([one.alert for one in lost])
            self._stats.notifications[sender.name, "dropped"] += len(lost)
            names = ", ".join(sorted({f"{one.alert.rule} on {one.alert.channel}" for one in lost}))
            logger.error("gave up notifying [%s] of %s: %s", sender.name, names, error)

    async def _resend(self, sender: Sender) -> None:
        """Sends the firing alerts again, as Alertmanager resolves any that are not repeated."""
        if not await self._queues[sender].claim_resend(payloads.REPEAT_S):
            return
        try:
            await self._send_firing(sender)
        except DeliveryError as error:
            await self._fail(sender, error)

    async def _send_firing(self, sender: Sender) -> None:
        firing = []
        async for alert in self._journals.alerts(only=["open"]):
            if alert.notified and sender.wants(alert):
                firing.append(alert)
            if len(firing) == _ALERTS_PER_RESEND:
                await sender.deliver(firing)
                firing = []
        failures = self._failures[sender]
        # After a failure, send even an empty list, to find out whether Alertmanager is back.
        if firing or await failures.read():
            await sender.deliver(firing)
            await failures.clear()
