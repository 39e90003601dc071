"""The exclusive right of one connection, or of the sweeper, to write a subject."""

import asyncio
import time

import msgspec

from rr_server.ingest.recorder import Recorder
from rr_server.models.active_alert import ActiveAlert
from rr_server.models.alerts import Alert
from rr_server.models.alerts import Event as EventDocument
from rr_server.services import Services
from rr_server.store.records import Record, encode_record
from rr_server.store.subjects import Claim, Writer, Writes
from rrvqm.results import Event

_to_json = msgspec.json.Encoder().encode


class WriteLease:
    """Commits what its `recorder` collects, for as long as its claim on the subject holds.

    Its async methods raise StoreError, or Fenced once another writer has claimed the subject.
    """

    def __init__(self, services: Services, claim: Claim) -> None:
        self._services = services
        self.claim = claim
        self.recorder = Recorder(
            claim.subject, claim.record or Record(), claim.outbox, claim.tracker
        )
        self.record = self.recorder.record
        self._committed: dict[str, bytes] = {}

    @property
    def snapshot(self) -> bytes | None:
        """The stored session state, or None if the record was lost.

        A snapshot is usable only with the record, which says which batches it includes.
        """
        return self.claim.snapshot if self.record.run else None

    async def recover(self) -> None:
        """If the record is unreadable, restores its open events and alerts from the journals.

        Otherwise nothing would ever end them.
        """
        if self.claim.record is not None:
            return
        journals, subject = self._services.journals, self.claim.subject
        async for entry in journals.read("events", subject, only=["open"]):
            event = EventDocument.model_validate_json(entry.document)
            self.record.events.append(
                Event(event.type, event.start.timestamp(), None, event.detail)
            )
        async for entry in journals.read("alerts", subject, only=["open"]):
            self.record.alerts[entry.name] = _active(Alert.model_validate_json(entry.document))

    async def commit(self, writer: Writer = Writer.AGENT) -> None:
        """Evaluates the alert rules, then stores the record and all new writes atomically."""
        recorder = self.recorder
        recorder.decide_alerts(self._services.policies.current, time.time())
        recorder.save_timeline(time.time())
        fields = recorder.writes.fields
        fields["record"] = encode_record(self.record)
        seldom_changed = {"state": self.record.state.encode(), "outbox": _to_json(recorder.outbox)}
        if seldom_changed != self._committed:
            fields |= seldom_changed
        await self._services.subjects.commit(self.claim, recorder.writes, writer)
        recorder.writes, self._committed = Writes(), seldom_changed

    async def relay(self) -> None:
        """Copies the committed outbox to the journals, the notification queues and the incidents.

        This is idempotent. If it is interrupted, the next holder of the lease repeats it.
        """
        services, subject = self._services, self.claim.subject
        for entry in self.recorder.outbox:
            await services.journals.put(subject, entry)
            if entry.kind == "alerts" and entry.document:
                alert = Alert.model_validate_json(entry.document)
                if entry.notify:
                    await services.notifier.enqueue(alert)
                if alert.fired is not None:
                    await services.incident_log.post(entry.document)
        self.recorder.outbox.clear()

    async def release(self, writer: Writer) -> None:
        """Commits, relays the outbox, and gives up the claim."""
        await self.commit(writer)
        await self.relay()
        writes = Writes({"fence": "", "outbox": ""})
        await self._services.subjects.commit(self.claim, writes, writer)

    async def erase(self) -> None:
        """Resolves the subject's alerts, and deletes everything that is stored about it."""
        services, subject = self._services, self.claim.subject
        if self.claim.record is not None:
            self.recorder.close("deleted", time.time())
            await self.commit(Writer.SWEEPER)
            await self.relay()
        await services.journals.mirror(subject, remove=True)
        await asyncio.shield(self._remove())

    async def _remove(self) -> None:
        await self._services.index.unregister(self.claim.subject)
        await self._services.subjects.erase(self.claim)


def _active(shown: Alert) -> ActiveAlert:
    """Rebuilds an alert's stored state from its document in the journal."""
    start_s = shown.start.timestamp()
    fired_s = shown.fired.timestamp() if shown.fired else None
    kept = shown.model_dump(include={"rule", "metric", "severity", "summary", "value", "notified"})
    kept |= {"labels": shown.labels, "notified_labels": shown.notified_labels}
    return ActiveAlert(**kept, start_s=start_s, read_s=start_s, fired_s=fired_s)
