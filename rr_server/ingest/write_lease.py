"""The exclusive right of one connection, or of the sweeper, to write a subject."""

import asyncio
from typing import cast

import msgspec

from rr_server.alerting.alerts import ActiveAlert
from rr_server.alerting.journal import decode_alert
from rr_server.fleet.claims import Claim, Writer, Writes
from rr_server.fleet.records import Record, encode_record
from rr_server.ingest.recorder import Recorder
from rr_server.redis.unreadable import readable
from rr_server.services import Services
from rrvqm.schema import Event, EventType

_to_json = msgspec.json.Encoder().encode


class WriteLease:
    """Commits what its `recorder` collects, for as long as its claim on the subject holds.

    Its async methods raise StoreError, or Fenced once another writer has claimed the subject.
    """

    def __init__(self, services: Services, claim: Claim) -> None:
        self._services = services
        self.claim = claim
        self.recorder = Recorder(
            claim.subject,
            claim.record or Record(),
            claim.outbox,
            claim.tracker,
            services.clock.calendar,
        )
        self.record = self.recorder.record
        self._committed: dict[str, bytes | str] = {}

    @property
    def snapshot(self) -> bytes | None:
        """The stored session state, or None if the record was lost.

        A snapshot is usable only with the record, which says which batches it includes.
        """
        return self.claim.snapshot if self.record.run else None

    @property
    def has_news(self) -> bool:
        """True if a score, an event or a new state waits to be committed."""
        recorder, is_same_state = self.recorder, self.record.state == self._committed.get("state")
        return bool(recorder.writes.scores or recorder.outbox) or not is_same_state

    async def recover(self) -> None:
        """If the record is unreadable, restores its open events and alerts from the journals.

        Otherwise nothing would ever end them.
        """
        if self.claim.record is not None:
            return
        journals, subject = self._services.journals, self.claim.subject
        calendar = self._services.clock.calendar
        async for event in journals.events(subject, only=["open"]):
            kind, start_s = cast(EventType, event.type), calendar.steady_s(event.start)
            self.record.events.append(
                Event(kind, start_s, None, event.detail, never_had_sound=event.never_had_sound)
            )
        async for alert in journals.alerts(subject, only=["open"]):
            self.record.alerts[alert.rule] = ActiveAlert.from_document(alert, calendar)

    async def commit(self, writer: Writer = Writer.AGENT) -> None:
        """Evaluates the alert rules, then stores the record and all new writes atomically."""
        recorder, now_s = self.recorder, self._services.clock.now_s()
        recorder.alerts.decide(self._services.policies.current, now_s)
        recorder.save_timeline(now_s)
        fields = recorder.writes.fields
        fields["record"] = encode_record(self.record)
        seldom_changed: dict[str, bytes | str] = {
            "state": self.record.state,
            "outbox": _to_json(recorder.outbox),
        }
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
            if entry.kind == "alerts" and (
                alert := readable(
                    decode_alert, entry.document, "an alert in the outbox of %s", subject
                )
            ):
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
            self.recorder.close("deleted", services.clock.now_s())
            await self.commit(Writer.SWEEPER)
            await self.relay()
        await services.journals.mirror(subject, remove=True)
        await asyncio.shield(self._remove())

    async def _remove(self) -> None:
        await self._services.index.unregister(self.claim.subject)
        await self._services.subjects.erase(self.claim)
