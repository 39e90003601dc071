"""Delivers each destination's queue in order and at least once, without holding up scoring."""

import asyncio
import logging
import time
from collections.abc import Sequence

import msgspec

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
        found = []
        for sender, queue in self._queues.items():
            failures = self._failures[sender]
            shown = {"name": sender.name, "state": "ok", "queued": await queue.length()}
            if failure := await failures.read():
                shown |= msgspec.structs.asdict(failure)
                shown |= {"state": "failing", "failing_since": failure.since_s}
                shown["retry_in_s"] = await failures.pause_left_s()
            found.append(Destination.model_validate(shown))
        return found

    async def _serve(self, sender: Sender) -> None:
        while True:
            pause_s = _POLL_INTERVAL_S
            try:
                if left_s := await self._failures[sender].pause_left_s():
                    pause_s = left_s
                elif await self._deliver_next(sender):
                    pause_s = 0.0
                elif isinstance(sender, AlertmanagerSender):
                    await self._resend(sender)
            except StoreError:
                self._stats.store_errors += 1
            await asyncio.sleep(pause_s)

    async def _deliver_next(self, sender: Sender) -> bool:
        """Tries to deliver the oldest notification. Returns False if none was ready."""
        queue = self._queues[sender]
        # Only webhooks are grouped here. Alertmanager does its own grouping.
        is_grouped = not isinstance(sender, AlertmanagerSender)
        queued = await queue.take(self._group_wait_s if is_grouped else 0.0)
        if not queued:
            return False
        if is_grouped:
            queued = [queued[at] for at in payloads.first_group([n.alert for n in queued])]
        alerts = [item.alert for item in queued]
        if isinstance(sender, PagerDutySender) and await self._is_partial_end(sender, alerts):
            await queue.remove(queued)
            return True
        receiver_count = await self._index.count_receivers(alerts[0].channel) if is_grouped else 0
        try:
            await sender.deliver(alerts, receiver_count)
        except DeliveryError as error:
            await self._fail(sender, error, queued)
        else:
            await queue.remove(queued)
            await self._failures[sender].clear()
            self._stats.notifications[sender.name, "sent"] += 1
        return True

    async def _is_partial_end(self, sender: Sender, alerts: Sequence[Alert]) -> bool:
        """True if the alerts have resolved, but another of their channel and rule is firing.

        An alert's end is in the journal before it is queued, so the last one to end finds no other.
        """
        first, ended = alerts[0], {alert.id for alert in alerts}
        if first.state != "resolved":
            return False
        async for entry in self._journals.read("alerts", only=["open"]):
            if (entry.subject.channel, entry.name) == (first.channel, first.rule):
                other = Alert.model_validate_json(entry.document)
                if other.notified and other.id not in ended and sender.wants(other):
                    return True
        return False

    async def _fail(
        self, sender: Sender, error: DeliveryError, queued: Sequence[QueuedAlert]
    ) -> None:
        """Records a failure, and makes every server pause before the next attempt.

        `queued` is dropped if the destination keeps rejecting it, since it would block the queue.
        """
        queue, failures = self._queues[sender], self._failures[sender]
        failure = await failures.read() or Failure(time.time())
        tries, dropped = failure.tries + bool(queued), failure.dropped
        others_wait = await queue.length() > len(queued)
        cause = f"{error}: {error.__cause__}" if error.__cause__ else error
        if queued and retries.should_give_up(error.status, tries, others_wait=others_wait):
            logger.error("gave up a notification to [%s]: %s", sender.name, cause)
            await queue.remove(queued)
            self._stats.notifications[sender.name, "dropped"] += 1
            tries, dropped = 0, dropped + 1
        else:
            logger.warning("cannot notify [%s], and will try again: %s", sender.name, cause)
            self._stats.notifications[sender.name, "failed"] += 1
        failure = Failure(failure.since_s, str(error), error.status, tries, dropped)
        await failures.note(failure, retries.pause_s(_FIRST_PAUSE_S, tries, error.retry_after_s))

    async def _resend(self, sender: Sender) -> None:
        """Sends the firing alerts again, as Alertmanager resolves any that are not repeated."""
        if not await self._queues[sender].claim_resend(payloads.REPEAT_S):
            return
        try:
            await self._send_firing(sender)
        except DeliveryError as error:
            await self._fail(sender, error, ())

    async def _send_firing(self, sender: Sender) -> None:
        firing = []
        async for entry in self._journals.read("alerts", only=["open"]):
            alert = Alert.model_validate_json(entry.document)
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
