"""`--scoring receiver`: a destination's own session, and the messages that it sends for it."""

import math
from collections import deque
from collections.abc import Callable

from msgspec.structs import replace

from rr_agent.outbox import Outbox
from rrvqm.errors import WireError
from rrvqm.media.diagnostics import MAX_WARNINGS
from rrvqm.session.receiver import ReceiverSession, SessionSettings, Step
from rrvqm.session.relayed_source import RelayedSource
from rrvqm.session.reports import ReportWriter
from rrvqm.session.state import inheritance_snapshot
from rrvqm.wire.messages import AUDIO, Follow, Guidance, Hello, InputStats
from rrvqm.wire.report import MAX_RELAY_BYTES, Fetch, Relay, Report, Terms
from rrvqm.wire.spec import FeatureSpec
from rrvqm.wire.stills import StillRequest

_MAX_TURN_BATCHES = 8
"""A backlog is fed this many batches at a time, so that pings are answered meanwhile."""
_MAX_UNACKED_REPORTS = 32
"""The session pauses while this many reports wait for the server, which bounds their memory."""
_IDLE_TURN_S, _WAITING_TURN_S = 1.0, 0.2
"""How often the session runs without a new batch: usually, and while it waits for the source."""

# How old the source's data may be when the session runs.
_FRESH_S = 0.08
"""A relay is good for this long after it came. It is less than half a slice."""
_SOURCE_LATENESS_S = 0.6
"""A source's frame takes up to this long to reach the server, with the frames that it is compared
with. A locked receiver can do without a relay for the rest of its delay."""
_STEADY_RELAY_AGE_S = 0.3
"""However short its delay, a steady session fetches for only every other batch."""
_MAX_RELAY_AGE_S = 1.3
"""This is longer than the time between reports, so the fetches that go with those are enough."""


# How large a relay is.
_SLOW_S, _QUICK_S = 2.0, 0.7
"""A relay that takes longer than the first makes the next smaller, and one that is quicker than the
second makes it larger. Pongs wait behind a relay, and a connection is given up after 12 s."""
_LEAST_BYTES = 8 << 10
"""About one `compact` slice. A relay always has one, whatever its size."""
_SHRINK_FACTOR = 4
"""The size falls faster than it rises, so that few connections are lost before it fits."""

_THIN_DOWNLINK = (
    "the downlink is too thin for the source's features: "
    "give the source --profile compact, or a lower --budget"
)
_THIN_RELAYS = 3
"""That warning is given after this many slow relays, until the size is whole again. One may be the
server's own delay."""


class RelaySize:
    """How large a relay to ask for, so that each one crosses the downlink in good time."""

    def __init__(self) -> None:
        self.max_bytes = MAX_RELAY_BYTES
        self._slow_relays = 0

    @property
    def is_link_thin(self) -> bool:
        return self._slow_relays >= _THIN_RELAYS

    def observe(self, waited_s: float) -> None:
        """Takes the time from a fetch to its relay, or to the loss of its connection."""
        if waited_s > _SLOW_S:
            self.max_bytes = max(self.max_bytes // _SHRINK_FACTOR, _LEAST_BYTES)
            self._slow_relays += 1
        elif waited_s < _QUICK_S:
            self.max_bytes = min(2 * self.max_bytes, MAX_RELAY_BYTES)
            if self.max_bytes == MAX_RELAY_BYTES:
                self._slow_relays = 0


class LocalScoring:
    """It takes the batches out of `outbox`, and gives its guidance to `direct`.

    Like a server's session, it runs only while there is a connection. So a cut link leaves the
    batches in the outbox, and they are scored afterwards. It does no I/O, and times are those of
    the agent's clock.
    """

    def __init__(
        self,
        hello: Hello,
        terms: Terms,
        acked: int,
        outbox: Outbox,
        direct: Callable[[Follow | Guidance | StillRequest], None],
    ) -> None:
        """`acked` is the last batch whose results the server has."""
        self.may_use_stills = False
        self._hello, self._outbox, self._direct = hello, outbox, direct
        self._settings = self._settings_of(terms)
        snapshot = inheritance_snapshot(terms.last_delay_s, terms.has_had_sound)
        self._session = self._new_session(terms, snapshot)
        self._source = RelayedSource(terms.reference_s)
        self._writer = ReportWriter(terms.reported, acked)
        self._sent: deque[Report] = deque()
        self._unsent: deque[Report] = deque()
        self._step: Step | None = None
        """The step that has been aligned, and waits for the source's slices."""
        self._fetching: Fetch | None = None
        self._relay_size = RelaySize()
        self._wanted_stills: tuple[int, ...] = ()
        self._fetched_s = self._relayed_s = self._turn_s = -math.inf
        self._has_waited = False
        """The next turn has waited for a relay already, and takes it however long that took."""
        self._fed_s = 0.0

    @property
    def due_s(self) -> float:
        """When `next_message` next has something to do, if nothing arrives before."""
        if self._unsent:
            return -math.inf
        if self._fetching or self._session.finished or len(self._sent) >= _MAX_UNACKED_REPORTS:
            return math.inf
        if (
            self._step
            or self._session.busy
            or self._outbox.has_next
            or not self._source.is_complete
        ):
            return -math.inf
        return self._turn_s + (_WAITING_TURN_S if self._session.waiting else _IDLE_TURN_S)

    def lag_s(self, now_s: float) -> float:
        """How far the session is behind the video, unless it is the source that holds it up."""
        is_behind = self._outbox.has_next and not self._session.waiting
        return now_s - self._fed_s if is_behind and self._fed_s else 0.0

    def resume(self, terms: Terms, now_s: float) -> None:
        """Goes on over a new connection. Raises `WireError`."""
        self.acknowledge(terms.reported)
        self._unsent, self._sent = self._sent + self._unsent, deque()
        if self._fetching is not None:
            self._relay_size.observe(now_s - self._fetched_s)
        self._fetching, self._source.is_complete = None, False
        self.apply(terms)

    def apply(self, terms: Terms) -> None:
        self._session.pins = terms.pins
        if (settings := self._settings_of(terms)) != self._settings:
            # It carries on as another server would, from its snapshot and the same batches.
            snapshot, self._settings, self._step = self._session.snapshot(), settings, None
            self._session = self._new_session(terms, snapshot)
            self._outbox.resume(0)

    def acknowledge(self, seq: int) -> None:
        """Forgets the reports up to `seq`, and their batches. Raises `WireError`."""
        if seq > self._writer.seq:
            raise WireError(f"it acknowledged report {seq}, of {self._writer.seq} made")
        for reports in self._sent, self._unsent:
            while reports and reports[0].seq <= seq:
                self._outbox.acknowledge(reports.popleft().acked)

    def take_relay(self, relay: Relay, now_s: float) -> None:
        """Raises `WireError`."""
        fetch, self._fetching = self._fetching, None
        if fetch is None:
            raise WireError("it sent a relay that was not asked for")
        self._source.add(fetch, relay)
        self._session.add_source_stills(fetch.source_run or "", relay.stills)
        self._relayed_s = now_s
        self._relay_size.observe(now_s - self._fetched_s)
        self.acknowledge(relay.reported)

    def next_message(self, now_s: float, clock_offset_s: float) -> Report | Fetch | None:
        """Does one turn of work, if one is due, and returns the next message to send, if any."""
        if not self._unsent:
            if now_s < self.due_s:
                return None
            if self._step is None and self._is_source_current(now_s):
                self._advance(now_s, clock_offset_s)
            if self._step is None or not self._source.has(self._step.needs):
                self._has_waited = self._step is None
                return self._fetch(now_s)
            self._score(self._step, now_s)
        if not self._unsent:
            return None
        self._sent.append(report := self._unsent.popleft())
        # A fetch that goes with a report saves a message each way.
        is_idle = not (self._unsent or self._fetching or self._session.finished)
        if is_idle and now_s > self._relayed_s + _FRESH_S:
            return replace(report, fetch=self._fetch(now_s))
        return report

    @property
    def _spec(self) -> FeatureSpec | None:
        reference = self._source.runs.get(self._session.source_run or "")
        return reference.spec if reference else None

    def _new_session(self, terms: Terms, snapshot: bytes) -> ReceiverSession:
        hello = self._hello
        name = f"{hello.channel}/{hello.receiver}"
        return ReceiverSession(hello.run, self._settings, terms.pins, snapshot, name)

    def _settings_of(self, terms: Terms) -> SessionSettings:
        return SessionSettings(
            terms.max_delay_s,
            terms.max_lead_s,
            terms.window_s,
            has_audio=AUDIO in self._hello.capabilities,
        )

    def _is_source_current(self, now_s: float) -> bool:
        session, spare_s = self._session, 0.0
        if session.state == "no_signal" or self._source.latest is None:
            spare_s = _MAX_RELAY_AGE_S
        elif session.state == "locked" and not session.waiting:
            spare_s = min((session.delay_s or 0.0) - _SOURCE_LATENESS_S, _MAX_RELAY_AGE_S)
            spare_s = max(spare_s, _STEADY_RELAY_AGE_S) if session.is_steady else spare_s
        is_recent = now_s < max(self._relayed_s + _FRESH_S, self._fetched_s + spare_s)
        return self._source.is_complete and (is_recent or self._has_waited)

    def _fetch(self, now_s: float) -> Fetch:
        needs = self._step.needs if self._step else ()
        fetch = self._source.fetch(self._session.source_run, needs, self._wanted_stills)
        self._fetching = replace(fetch, max_bytes=self._relay_size.max_bytes)
        self._fetched_s, self._wanted_stills = now_s, ()
        return self._fetching

    def _advance(self, now_s: float, clock_offset_s: float) -> None:
        session, source = self._session, self._source
        for _ in range(_MAX_TURN_BATCHES):
            if (batch := self._outbox.next_to_send()) is None:
                break
            stills = batch.stills if self.may_use_stills else ()
            stats = self._with_warning(batch.stats)
            batch = replace(batch, clock_offset_s=clock_offset_s, stills=stills, stats=stats)
            if batch.seq > session.acked:
                session.feed(batch)
            self._writer.add_batch(batch)
            if self._hello.stills == "keep":
                self._writer.add_stills(stills, self._spec)
            self._fed_s = batch.made_s
        self._step = step = session.advance(source.runs, source.latest, now_s + clock_offset_s)
        self._turn_s, self._wanted_stills = now_s, step.wanted_stills or self._wanted_stills
        self._has_waited = False
        for message in step.messages:
            self._direct(message)

    def _with_warning(self, stats: InputStats | None) -> InputStats | None:
        if stats is None or not self._relay_size.is_link_thin:
            return stats
        return replace(stats, warnings=(_THIN_DOWNLINK, *stats.warnings)[:MAX_WARNINGS])

    def _score(self, step: Step, now_s: float) -> None:
        session, self._step = self._session, None
        outcome = session.score(self._source.take_features(step.needs))
        self._writer.add_step(session, step, outcome, self._spec)
        self._unsent += self._writer.due(session, now_s)
