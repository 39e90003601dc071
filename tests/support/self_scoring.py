"""A receiver that scores itself on recorded batches, with the server's relay and no socket."""

from msgspec.structs import replace

from rr_agent.local_scoring import LocalScoring
from rr_agent.outbox import Outbox
from rr_server.ingest.reference_reader import relay_for
from rrvqm.alignment.reference import Reference
from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.report import Fetch, Report, Terms

TERMS = Terms(60.0, 1.0, 8.0, 120.0)
_MAX_TURNS = 200


class RecordedReader:
    """Stands in for the `ReferenceReader` of a recorded source, as it was at `now_s`."""

    def __init__(self, source):
        self.latest, self.now_s = source.hello.run, 0.0
        self.runs = {self.latest: Reference(self.latest, source.hello.spec, 120.0)}
        self._batches = source.batches

    async def payload(self, run, index):
        pieces = (piece for batch in self._arrived() for piece in batch.slices)
        return next((piece.data for piece in pieces if piece.index == index), None)

    def batches_after(self, run, seq):
        return [
            encode(replace(batch, slices=tuple(replace(one, data=b"") for one in batch.slices)))
            for batch in self._arrived()
            if batch.seq > seq
        ]

    def _arrived(self):
        return [one for one in self._batches if one.made_s + one.clock_offset_s <= self.now_s]


class SelfScoring:
    """`change` is applied to each relay. `reports` and `fetches` are as a server decodes them."""

    def __init__(self, source, destination, terms=TERMS, change=lambda relay: relay):
        self.outbox, self.reports, self.fetches = Outbox(60.0), [], []
        self.scoring = LocalScoring(destination.hello, terms, 0, self.outbox, lambda message: None)
        self._reader, self._change = RecordedReader(source), change

    @property
    def scores(self):
        return [score for report in self.reports for score in report.scores]

    def play(self, batches, is_answered=True):
        for batch in batches:
            self.outbox.add(batch)
            self.work(batch.made_s, batch.clock_offset_s, is_answered)
        return self

    def finish(self, last):
        """Goes on after the `last` batch, until the session has stopped waiting for the source."""
        for after_s in range(1, 7):
            self.work(last.made_s + after_s, last.clock_offset_s)
        return self

    def work(self, now_s, offset_s, is_answered=True):
        self._reader.now_s = now_s + offset_s
        for _ in range(_MAX_TURNS):
            if self.scoring.due_s > now_s:
                return
            if (message := self.scoring.next_message(now_s, offset_s)) and is_answered:
                self._serve(_checked(message), now_s)
        raise AssertionError("one batch has become endless work")

    def _serve(self, message, now_s):
        if isinstance(message, Report):
            self.reports.append(message)
            self.scoring.acknowledge(message.seq)
        if fetch := message if isinstance(message, Fetch) else message.fetch:
            self.fetches.append(fetch)
            relay = self._change(_result(relay_for(fetch, self._reader)))
            self.scoring.take_relay(decode_from_server(encode(relay)), now_s)


def _checked(message):
    try:
        return decode_from_agent(encode(message))
    except Exception as error:
        raise AssertionError(f"the agent would send a bad message: {error}") from None


def _result(coroutine):
    try:
        coroutine.send(None)
    except StopIteration as done:
        return done.value
    raise AssertionError("it waits")
