"""The default rules on sound, and what it makes of a receiver's availability."""

import json

import pytest
from msgspec.structs import replace

from rr_server.clock import Calendar
from rr_server.fleet.records import Record
from rr_server.history.timeline import Condition
from rr_server.history.tracker import Tracker
from rr_server.ingest.recorder import Recorder
from rr_server.subject import Subject
from rrvqm.parametric.expected import Expectation
from rrvqm.schema import Audio, Event
from rrvqm.sound.status import SoundStatus
from rrvqm.wire.messages import InputStats
from tests.support.policy import DEFAULTS
from tests.support.seeding import make_score

T = 1_800_000_000
LOST = Event("audio_lost", T + 5, None, "the left channel is silent")


@pytest.fixture
def recorder():
    return Recorder(Subject("news", "box"), Record(state="locked", input=InputStats(frames=9)), [])


def live(recorder, seconds, offset_ms=None, state="present", is_heard=True, change_db=None):
    for now_s in (T + second for second in seconds):
        recorder.add_score(
            make_score(0.1, now_s, audio=Audio(offset_ms, change_db)), Expectation(), now_s
        )
        recorder.note_active(now_s, now_s)
        recorder.note_sound(SoundStatus(state, now_s, is_heard), now_s)
        recorder.alerts.decide(DEFAULTS, now_s)


def told(recorder, *fields):
    alerts = [json.loads(entry.document) for entry in recorder.outbox if entry.notify]
    return [tuple(alert[name] for name in ("rule", "state", *fields)) for alert in alerts]


def seconds_in(recorder, condition):
    recorder.save_timeline(T + 100)
    stored = recorder.writes.fields["tracker"]
    tracker = Tracker.restore(stored, recorder.subject, recorder.record, Calendar())
    return tracker.timeline.totals_at((T + 100) * 1000)[condition] / 1000


def test_lost_sound_pages_after_ten_seconds_and_counts_as_bad(recorder):
    live(recorder, range(10))
    recorder.add_event(LOST)
    live(recorder, range(10, 15), state="lost")
    assert told(recorder) == []
    live(recorder, range(15, 21), state="lost")
    assert told(recorder, "detail") == [("audio_lost", "firing", LOST.detail)]
    recorder.add_event(replace(LOST, end=T + 20.5))
    live(recorder, range(21, 25))
    assert told(recorder, "reason")[1:] == [("audio_lost", "resolved", "recovered")]
    assert seconds_in(recorder, Condition.BAD) == 15.5


def test_a_receiver_that_never_had_its_sources_sound_warns_and_is_degraded(recorder):
    recorder.add_event(event := replace(LOST, never_had_sound=True))
    live(recorder, range(5, 40), state="never", is_heard=False)
    assert told(recorder, "severity") == [("audio_missing", "firing", "warning")]
    recorder.add_event(replace(event, end=T + 40))
    live(recorder, range(40, 45))
    assert told(recorder, "reason")[1:] == [("audio_missing", "resolved", "recovered")]
    assert seconds_in(recorder, Condition.DEGRADED) == 35


def test_a_source_that_never_had_sound_raises_nothing():
    recorder = Recorder(Subject("news"), Record(state="live", input=InputStats(frames=9)), [])
    recorder.add_event(replace(LOST, never_had_sound=True))
    live(recorder, range(5, 40), state="never", is_heard=False)
    assert [entry.kind for entry in recorder.outbox] == ["events"]


def test_other_sound_warns(recorder):
    recorder.add_event(Event("audio_mismatch", T))
    live(recorder, range(25), state="mismatch")
    assert told(recorder, "severity") == [("audio_mismatch", "firing", "warning")]


@pytest.mark.parametrize(
    ("change_db", "rules"), [(-25, ["audio_faint"]), (-9, []), (9, []), (20, ["audio_loud"])]
)
def test_sound_at_a_wrong_level_warns_and_is_degraded(recorder, change_db, rules):
    live(recorder, range(25), change_db=change_db)
    assert [rule for rule, _ in told(recorder)] == rules
    assert seconds_in(recorder, Condition.DEGRADED) == 25 * len(rules)


def test_the_alert_stays_until_sound_is_heard_or_no_longer_measured(recorder):
    recorder.add_event(LOST)
    live(recorder, range(5, 20), state="lost")
    recorder.add_event(replace(LOST, end=T + 19.5))
    live(recorder, range(20, 40), is_heard=False)
    assert told(recorder) == [("audio_lost", "firing")]
    live(recorder, [40], state="off")
    assert told(recorder, "reason")[1:] == [("audio_lost", "resolved", "stopped")]


@pytest.mark.parametrize(
    ("offset_ms", "summary"),
    [(200, "the sound is more than 185 ms late"), (-100, "the sound is more than 90 ms early")],
)
def test_lip_sync_fires_after_twenty_seconds_despite_pauses(recorder, offset_ms, summary):
    live(recorder, range(10), offset_ms)
    live(recorder, range(10, 15), None)
    live(recorder, range(15, 20), offset_ms)
    assert told(recorder) == []
    live(recorder, [20], offset_ms)
    live(recorder, range(21, 40), None)
    assert [alert[1:] for alert in told(recorder, "summary")] == [("firing", summary)]
    live(recorder, [40], 0)
    assert told(recorder)[1][1] == "resolved"
    assert seconds_in(recorder, Condition.DEGRADED) == 16


@pytest.mark.parametrize("offset_ms", [-85, 180])
def test_acceptable_lip_sync_is_good(recorder, offset_ms):
    live(recorder, range(40), offset_ms)
    assert recorder.outbox == [] and seconds_in(recorder, Condition.GOOD) == 40
