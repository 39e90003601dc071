"""The fuzz targets for stills and for receivers that score themselves. See `hostile`."""

from contextlib import suppress
from functools import cache
from itertools import count

import msgspec
from msgspec.structs import replace

from rr_server.fleet.records import Record, decode_record, encode_record
from rr_server.ingest.recorder import Recorder
from rr_server.subject import Subject
from rrvqm.documents import Event as EventDocument
from rrvqm.documents import Score as ScoreDocument
from rrvqm.errors import WireError
from rrvqm.geometry import Region, VideoFormat
from rrvqm.parametric.expected import expect
from rrvqm.session import reports as reported
from rrvqm.stills.difference import compare_stills
from rrvqm.stills.image import encode_still, scale_down
from rrvqm.wire.codec import decode_from_agent, decode_from_server, encode
from rrvqm.wire.stills import check_still
from tests.fixtures.record import PROFILES
from tests.support.mutation import Choices, mutated, mutated_bytes, mutated_run, traffic
from tests.support.policy import DEFAULTS
from tests.support.self_scoring import TERMS, SelfScoring
from tests.support.video import pictures

_VIDEO = VideoFormat(176, 144, (25, 1))


@cache
def _still():
    return encode_still(scale_down(pictures(1)[0]), 4000)


def stills(data):
    """Checks a damaged JPEG and, if it passes, compares it. Returns the rectangles that differ."""
    choices, suspect, whole = Choices(data), _still(), Region(0, 0, 144, 176)
    for _ in range(choices.below(4)):
        at = choices.below(choices.pick([700, len(suspect)]))
        # The headers come first, and `mutated_bytes` favours the end of what it is given.
        suspect = mutated_bytes(suspect[:at], choices) + suspect[at:]
    found = None
    for one in data, suspect:
        with suppress(WireError):
            check_still(one)
            found = compare_stills(*(_still(), one)[:: choices.pick([1, -1])], _VIDEO, whole, (), 1)
    return found


def relays(data):
    """Gives a receiver's own session mutated terms and relays. Returns the count of its scores.

    Whatever it is given, what it sends has to be valid.
    """
    choices = Choices(data)
    source, destination = traffic(choices.pick(PROFILES))
    (terms,) = mutated_run([TERMS], choices, decode_from_server)
    first, length = choices.below(40), choices.pick([0, 1, 3, 99])
    repeated, numbers = bytes(choices.below(256) for _ in range(16)), count()

    def change(relay):
        if not first <= next(numbers) < first + length:
            return relay
        own = Choices(repeated)
        if relay.runs and relay.runs[0].batches and own.below(2):
            run = relay.runs[0]
            inner = (mutated(decode_from_agent(one), Choices(repeated[1:])) for one in run.batches)
            return replace(relay, runs=(replace(run, batches=tuple(map(encode, inner))),))
        return mutated(relay, own)

    receiver = SelfScoring(source, destination, terms, change)
    with suppress(WireError):
        receiver.play(destination.batches).finish(destination.batches[-1])
    return len(receiver.scores)


@cache
def recorded_reports():
    source, destination = traffic("compact")
    receiver = SelfScoring(source, destination).play(destination.batches)
    return receiver.finish(destination.batches[-1]).reports


def reports(data):
    """Records mutated reports, and reads back all that is stored. Returns the count of scores."""
    recorder = Recorder(Subject("news", "kitchen"), Record(), [])
    now_s = recorded_reports()[-1].measured_s
    for report in mutated_run(recorded_reports(), Choices(data), decode_from_agent):
        status, measured_s = report.status, min(report.measured_s, now_s)
        recorder.record.input = report.stats or recorder.record.input
        recorder.note_batch(measured_s)
        recorder.alerts.loss.spans = list(status.loss)
        recorder.set_state(status.state, now_s, status.diagnosis)
        for event in report.events:
            recorder.add_event(event.result())
        for score in report.scores:
            expectation = expect(recorder.record.input, 3.0, _VIDEO)
            recorder.add_score(reported.read_score(score), expectation, now_s)
        recorder.agree_on_open(event.result() for event in status.open_events)
        recorder.note_active(measured_s, now_s, status.checked_until_s)
        recorder.note_sound(reported.read_sound(status.sound), now_s)
        recorder.alerts.decide(DEFAULTS, now_s)
        recorder.save_timeline(now_s)
        assert decode_record(encode_record(recorder.record), recorder.subject)
    for _, document in recorder.writes.scores:
        msgspec.json.decode(document, type=ScoreDocument)
    for entry in recorder.outbox:
        if entry.kind == "events":
            msgspec.json.decode(entry.document, type=EventDocument)
    return len(recorder.writes.scores)
