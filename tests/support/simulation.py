"""A source, a receiver and a server's session on a scripted clock, with no socket or sleep."""

import dataclasses
import math
from collections import deque

from msgspec.structs import replace

from rr_agent.outbox import Outbox
from rrvqm.alignment.reference import Reference
from rrvqm.extraction.formats import format_of
from rrvqm.extraction.slicer import BATCH_S
from rrvqm.model.codec import SliceCodec
from rrvqm.model.spec import FeatureSpec
from rrvqm.session.backlog import Pacer
from rrvqm.session.receiver import ReceiverSession, SessionSettings
from rrvqm.session.snapshot import restore, save
from rrvqm.session.source import SourceFaultDetector
from rrvqm.session.state import SessionState
from rrvqm.taps import DestinationTap, SourceTap
from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.messages import InputStats, Pins
from rrvqm.wire.spec import without_reserve
from rrvqm.wire.stills import StillRequest

_SIGNAL_LOST_S = 2.0


def durable_part(snapshot):
    """What is left of a snapshot for code whose working state has another shape."""
    return save(restore(snapshot, SessionState)[0])


class SimulatedAgent:
    """An agent's tap and outbox, given frames. Its clock is `skew_s` ahead of the server's."""

    def __init__(self, frames, tap, skew_s):
        self.frames, self.tap, self.outbox = deque(frames), tap, Outbox(60.0)
        self.skew_s, self.seen_s, self.ended = skew_s, None, False
        self.calibration_bytes = 0
        self.batch_bytes = []
        """The bytes that have left the outbox, for each fifth of a second that a batch covers."""
        self._sent_s = None
        self.stills = []
        """Every still that it has sent."""
        self.is_overloaded = False
        """If true, the agent itself dropped any missing frames, so it reports no lost signal."""
        self.reports_overload = False
        self.most_frames = None
        """The most frames that it can process for one batch, or None for no limit."""
        self.corrupt_packets = {}
        """The running count of corrupt packets, by the `seen_s` of a frame."""

    def make_batch(self, now_s, codec):
        for _ in range(self.most_frames or len(self.frames)):
            if not self.frames or self.frames[0].seen_s > now_s:
                break
            frame = self.frames.popleft()
            lost = self.seen_s is not None and frame.seen_s - self.seen_s > _SIGNAL_LOST_S
            self.seen_s = frame.seen_s
            own = {"seen_s": frame.seen_s + self.skew_s, "after_break": frame.after_break or lost}
            self.tap.push(dataclasses.replace(frame, **own))
        silent = self.seen_s is not None and now_s - self.seen_s > _SIGNAL_LOST_S
        self.ended = not self.frames
        if (silent or self.ended) and isinstance(self.tap, DestinationTap):
            self.tap.finish()
        batch, pending = self.tap.batch(now_s + self.skew_s)
        since_s = self.seen_s + self.skew_s if silent and not self.is_overloaded else None
        batch = replace(batch, clock_offset_s=-self.skew_s, silent_since_s=since_s, end=self.ended)
        if self.reports_overload:
            batch = replace(batch, overloaded_since_s=self.skew_s)
        if batch.seq % 5 == 0 and self.seen_s in self.corrupt_packets:
            batch = replace(
                batch, stats=InputStats(corrupt_packets=self.corrupt_packets[self.seen_s])
            )
        self.calibration_bytes += len(encode(batch))
        self.stills += batch.stills
        slices = tuple(frames.to_slice(frames.extract(codec)) for frames in pending)
        self.outbox.add(replace(batch, slices=slices))

    def sent(self):
        while batch := self.outbox.next_to_send():
            data, since_s, self._sent_s = encode(batch), self._sent_s, batch.made_s
            fifths = 1 if since_s is None else max(round((batch.made_s - since_s) / BATCH_S), 1)
            self.batch_bytes += [len(data) / fifths] * fifths
            yield decode_from_agent(data)


class Simulation:
    """Plays the `source` and `received` Frames, and collects `scores`, `events` and `states`.

    The frames' `seen_s` are on the server's clock. Guidance takes one batch's time to arrive.
    `stills` has the modes of the source and the receiver. Unless `is_paced`, the receiver is never
    asked for fewer batches.
    """

    def __init__(
        self,
        source,
        received,
        *,
        profile="full",
        pins=None,
        skew_s=0.0,
        stills=("keep", "keep"),
        budget_bps=500_000,
        is_paced=True,
        **settings,
    ):
        self._is_paced = is_paced
        self._stills, self._budget_bps = stills, budget_bps
        self.now_s = min(source[0].seen_s, received[0].seen_s)
        self.scores, self.states, self.source_events = [], [], []
        self.scored_at_s = []
        self.source_is_away = self.receiver_is_away = False
        self._events, self._runs, self._features = {}, {}, {}
        self._profile, self._pins, self._settings = (
            profile,
            pins or Pins(),
            SessionSettings(**settings),
        )
        self._latest, self._receivers = None, 0
        self._snapshot = None
        self.restart_source(source)
        self.restart_receiver(received, skew_s)

    @property
    def events(self):
        """The receiver's events, each as it was last reported."""
        return sorted(self._events.values(), key=lambda event: event.start)

    @property
    def event_types(self):
        return [event.type for event in self.events]

    def restart_source(self, frames):
        """Starts a new run of the source. The old one sends no last batch, as if killed."""
        run = f"source{len(self._runs)}"
        named_bps = without_reserve(self._budget_bps, frames[0].fps)
        self.spec = FeatureSpec(format_of(frames[0]), self._profile, budget_bps=named_bps)
        tap = SourceTap(self.spec.format, self._stills[0], self.spec)
        self.source = SimulatedAgent(frames, tap, 0.0)
        self._run, self._watch = run, SourceFaultDetector(run, self.spec)
        self._runs[run] = Reference(run, self.spec, 120.0)

    def restart_receiver(self, frames, skew_s=0.0):
        self._receivers += 1
        self.receiver = SimulatedAgent(frames, DestinationTap(stills=self._stills[1]), skew_s)
        self.reconnect()

    def reconnect(self, change=lambda snapshot: snapshot):
        """Connects the receiver to a new session, which has only the last snapshot."""
        self._snapshot = change(self._snapshot)
        run = f"receiver{self._receivers}"
        self.session = ReceiverSession(run, self._settings, self._pins, self._snapshot)
        self.receiver.outbox.resume(self.session.acked)
        self._pacer = Pacer() if self._is_paced else None
        self._batch_s, self._batch_made_s = BATCH_S, -math.inf
        self.receiver_is_away = False

    def run(self, until_s=None):
        """Runs to `until_s`, or until the receiver's last batch is acknowledged."""
        deadline_s = until_s or max(f.seen_s for f in self.receiver.frames) + 70
        while self.now_s < deadline_s - 1e-6 and not self.session.finished:
            self.now_s += BATCH_S
            self._tick()
        assert until_s or self.session.finished
        return self

    def _tick(self):
        source, receiver = self.source, self.receiver
        if not source.ended and (
            source.seen_s is not None or source.frames[0].seen_s <= self.now_s
        ):
            source.make_batch(self.now_s, SliceCodec(self.spec))
        for batch in () if self.source_is_away else source.sent():
            self.source_events += self._watch.feed(batch)
            self._runs[self._run].add(batch)
            self._features |= {(self._run, piece.index): piece.data for piece in batch.slices}
            self.session.add_source_stills(self._run, batch.stills)
            self._latest = self._run
            source.outbox.acknowledge(batch.seq)
        batch_s = BATCH_S if self.receiver_is_away else self._batch_s
        if not receiver.ended and self.now_s > self._batch_made_s + batch_s - BATCH_S / 2:
            following, self._batch_made_s = receiver.tap.following, self.now_s
            receiver.make_batch(self.now_s, following and SliceCodec(following.spec))
        while not self.receiver_is_away and self._serve():
            pass
        self.states.append((self.now_s, self.session.state))

    def _serve(self):
        session, acked = self.session, self.session.acked
        for batch in self.receiver.sent():
            session.feed(batch)
        step = session.advance(self._runs, self._latest, self.now_s)
        for message in step.messages:
            self.receiver.tap.receive(decode_from_server(encode(message)))
        if step.wanted_stills and step.source_run == self._run:
            self.source.tap.stills.ask(StillRequest(step.wanted_stills))
        features = {
            (run, index): SliceCodec(self._runs[run].spec).decode(index, self._features[run, index])
            for run, index in step.needs
            if (run, index) in self._features
        }
        outcome = session.score(features)
        if self._pacer and (pace := self._pacer.step(session.is_steady, self.now_s)):
            self._batch_s = pace.batch_s
        self.scores += outcome.scores
        self.scored_at_s += [self.now_s] * len(outcome.scores)
        self._events |= {(event.type, event.start): event for event in outcome.events}
        self._snapshot = session.snapshot()
        self.receiver.outbox.acknowledge(session.acked)
        return session.busy or session.acked != acked
