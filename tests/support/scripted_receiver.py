"""Plays a receiver's day into a real store through the recorder, as its connection would."""

from msgspec.structs import replace

from rr_server.fleet.claims import Writer
from rr_server.fleet.records import LinkRecord
from rr_server.ingest.write_lease import WriteLease
from rrvqm.detection.event_log import EventLog
from rrvqm.parametric.expected import Expectation
from rrvqm.schema import Event
from rrvqm.wire.messages import InputStats
from tests.support.seeding import make_score

SCORES = {
    "good": make_score(0.2, 0),
    "fair": make_score(0.4, 0),
    "poor": make_score(0.6, 0),
    # A freeze in a calm scene scores well.
    "freeze": make_score(0.1, 0),
    "black": make_score(1.0, 0),
    "patchy": make_score(0.2, 0, coverage=0.3),
    "patchy and poor": make_score(0.7, 0, coverage=0.3),
}
FAULTS = ("freeze", "black", "content_mismatch", "signal_lost")
_STATES = {"signal_lost": "no_signal", "content_mismatch": "mismatch", "aligning": "aligning"}
_NOTICED_AFTER_S = 3


class ScriptedReceiver:
    """`clock.now_s` is the server's time, which never goes back. `time_s` is the agent's."""

    def __init__(self, services, subject, clock, time_s, labels=None):
        self._services, self._subject, self._clock = services, subject, clock
        self._labels = labels or {}
        self.time_s = time_s
        self.lease = None

    async def connect(self, run="first"):
        """Takes over from what is stored. Whatever was not committed is lost, as in a kill."""
        services = self._services
        await services.index.register(self._subject)
        await services.subjects.claim_idle(self._subject, force=True)
        self.lease = WriteLease(services, await services.subjects.claim(self._subject, run, 0))
        record, log = self.lease.record, EventLog()
        if record.run == run:
            log.open = {event.type: event for event in record.events}
        self.lease.recorder.resume_events(log, record.run == run)
        self._clock.now_s = now_s = max(self._clock.now_s, self.time_s)
        record.run, record.labels, record.input = run, self._labels, InputStats(frames=1)
        record.link = LinkRecord(True, now_s, now_s)

    async def play(self, what, seconds, *, diagnosis=None, ends=True, commit_every_s=60):
        """`what` is a key of `SCORES`, one of `FAULTS`, or "aligning"."""
        recorder, event = self.lease.recorder, Event(what, self.time_s)
        recorder.note_batch(self.time_s)
        for second in range(1, seconds + 1):
            self.time_s += 1
            self._clock.now_s = now_s = max(self._clock.now_s, self.time_s)
            recorder.record.link.seen_s = now_s
            is_noticed = second >= min(_NOTICED_AFTER_S, seconds)
            state = _STATES.get(what, "locked")
            recorder.set_state(state, now_s, diagnosis if is_noticed else None)
            recorder.note_batch(self.time_s)
            if what in FAULTS and second == min(_NOTICED_AFTER_S, seconds):
                recorder.add_event(event)
            if what in SCORES:
                recorder.add_score(replace(SCORES[what], time=self.time_s), Expectation(), now_s)
            if commit_every_s and int(self.time_s) % commit_every_s == 0:
                await self.commit()
        if what in FAULTS and ends:
            recorder.add_event(replace(event, end=self.time_s))

    async def commit(self):
        self.lease.recorder.note_active(self.time_s, self._clock.now_s, self.time_s)
        # Single scores are no part of a report, and storing them would take most of the time.
        self.lease.recorder.writes.scores.clear()
        await self.lease.commit()
        await self.lease.relay()

    async def stop(self):
        await self.commit()
        self.lease.record.stopped = True
        self.lease.recorder.close("stopped", self._clock.now_s)
        await self.lease.release(Writer.STOPPED_AGENT)
