"""Delivers each destination's queue at least once and in order, away from scoring."""

import asyncio
import logging
import time
from collections.abc import Sequence

import msgspec

from rr_server.delivery import payloads, retries
from rr_server.delivery.couriers import AlertmanagerCourier, Courier, DeliveryError, WebhookCourier
from rr_server.models.alerts import Alert, Destination
from rr_server.settings import Settings
from rr_server.stats import Stats
from rr_server.store.client import Store
from rr_server.store.failures import Failure, Failures
from rr_server.store.index import Index
from rr_server.store.journal import Journals
from rr_server.store.notices import Notice, NoticeQueue
from rr_server.subject import Subject
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_IDLE_S = 0.25
_FIRST_PAUSE_S = 0.5
_REPEATED_AT_ONCE = 500


class Notifier:
    def __init__(
        self, settings: Settings, store: Store, index: Index, journals: Journals, stats: Stats
    ) -> None:
        own = settings.server
        couriers: list[Courier] = [
            *(WebhookCourier(name, one, own, index) for name, one in settings.webhooks.items()),
            *(AlertmanagerCourier(name, one, own) for name, one in settings.alertmanagers.items()),
        ]
        self._queues = {courier: NoticeQueue(store, courier.name) for courier in couriers}
        self._failures = {one: Failures(store, one.name, one.url) for one in couriers}
        self._group_wait_s = settings.alerts.group_wait_s
        self._journals = journals
        self._stats = stats

    async def enqueue(self, alert: Alert) -> None:
        """Idempotent. Raises StoreError."""
        subject = Subject(alert.channel, alert.receiver)
        state = f"{alert.state} ({alert.reason})" if alert.reason else alert.state
        logger.info("alert %s is %s on %s", alert.rule, state, subject)
        for courier, queue in self._queues.items():
            if courier.wants(alert):
                self._stats.notifications[courier.name, "dropped"] += await queue.add(alert)

    async def run(self) -> None:
        """Until cancelled."""
        try:
            await asyncio.gather(*map(self._serve, self._queues))
        finally:
            for courier in self._queues:
                await courier.close()

    async def destinations(self) -> list[Destination]:
        """As every server sees them. Raises StoreError."""
        found = []
        for courier, queue in self._queues.items():
            failures = self._failures[courier]
            shown = {"name": courier.name, "state": "ok", "queued": await queue.length()}
            if failure := await failures.read():
                shown |= msgspec.structs.asdict(failure)
                shown |= {"state": "failing", "failing_since": failure.since_s}
                shown["retry_in_s"] = await failures.pause_left_s()
            found.append(Destination.model_validate(shown))
        return found

    async def _serve(self, courier: Courier) -> None:
        while True:
            pause_s = _IDLE_S
            try:
                if left_s := await self._failures[courier].pause_left_s():
                    pause_s = left_s
                elif await self._deliver_next(courier):
                    pause_s = 0.0
                elif isinstance(courier, AlertmanagerCourier):
                    await self._repeat(courier)
            except StoreError:
                self._stats.store_errors += 1
            await asyncio.sleep(pause_s)

    async def _deliver_next(self, courier: Courier) -> bool:
        """Whether there was anything to deliver."""
        queue = self._queues[courier]
        # Alertmanager groups by its own rules.
        is_grouped = isinstance(courier, WebhookCourier)
        notices = await queue.take(self._group_wait_s if is_grouped else 0.0)
        if not notices:
            return False
        if is_grouped:
            notices = [notices[at] for at in payloads.first_group([n.alert for n in notices])]
        try:
            await courier.deliver([notice.alert for notice in notices])
        except DeliveryError as error:
            await self._fail(courier, error, notices)
        else:
            await queue.remove(notices)
            await self._failures[courier].clear()
            self._stats.notifications[courier.name, "sent"] += 1
        return True

    async def _fail(
        self, courier: Courier, error: DeliveryError, notices: Sequence[Notice]
    ) -> None:
        """Has every server wait, and gives up `notices` if they would block all that follow."""
        queue, failures = self._queues[courier], self._failures[courier]
        failure = await failures.read() or Failure(time.time())
        tries, dropped = failure.tries + bool(notices), failure.dropped
        others_wait = await queue.length() > len(notices)
        cause = f"{error}: {error.__cause__}" if error.__cause__ else error
        if notices and retries.is_hopeless(error.status, tries, others_wait=others_wait):
            logger.error("gave up a notification to [%s]: %s", courier.name, cause)
            await queue.remove(notices)
            self._stats.notifications[courier.name, "dropped"] += 1
            tries, dropped = 0, dropped + 1
        else:
            logger.warning("cannot notify [%s], and will try again: %s", courier.name, cause)
            self._stats.notifications[courier.name, "failed"] += 1
        failure = Failure(failure.since_s, str(error), error.status, tries, dropped)
        await failures.note(failure, retries.pause_s(_FIRST_PAUSE_S, tries, error.retry_after_s))

    async def _repeat(self, courier: Courier) -> None:
        """Alertmanager takes an alert that it does not hear of again for resolved."""
        if not await self._queues[courier].is_turn_to_repeat(payloads.REPEAT_S):
            return
        try:
            await self._send_firing(courier)
        except DeliveryError as error:
            await self._fail(courier, error, ())

    async def _send_firing(self, courier: Courier) -> None:
        firing = []
        async for line in self._journals.read("alerts", only=["open"]):
            alert = Alert.model_validate_json(line.document)
            if alert.notified and courier.wants(alert):
                firing.append(alert)
            if len(firing) == _REPEATED_AT_ONCE:
                await courier.deliver(firing)
                firing = []
        failures = self._failures[courier]
        # An empty list shows that Alertmanager is back, while there is no alert to show it.
        if firing or await failures.read():
            await courier.deliver(firing)
            await failures.clear()
