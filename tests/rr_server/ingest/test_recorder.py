import json

import msgspec
import pytest
from msgspec.structs import replace

from rr_server.alerting.alerts import ActiveAlert
from rr_server.alerting.journal import decode_alert
from rr_server.alerting.notify import message
from rr_server.alerting.readings import SourceStatus
from rr_server.alerting.rules import NamedRule, Policy
from rr_server.fields import to_plain
from rr_server.fleet.records import Record
from rr_server.ingest.recorder import Recorder
from rr_server.subject import Subject
from rrvqm.documents import Score
from rrvqm.geometry import Region
from rrvqm.parametric.expected import Expectation
from rrvqm.schema import Calibration, Event
from rrvqm.wire.messages import InputStats
from tests.support.policy import DEFAULTS
from tests.support.seeding import CROPPED, make_score

T = 1_800_000_000


@pytest.fixture
def recorder():
    return Recorder(
        Subject("news", "kitchen"), Record(state="locked", input=InputStats(frames=9)), []
    )


def live(recorder, first, last, vqm=None):
    for now_s in range(T + first, T + last + 1):
        if vqm is not None:
            recorder.add_score(make_score(vqm, now_s), Expectation(), now_s)
        recorder.note_active(now_s, now_s)
        recorder.alerts.decide(DEFAULTS, now_s)


def told(recorder):
    alerts = [json.loads(entry.document) for entry in recorder.outbox if entry.notify]
    return [(alert["rule"], alert["state"]) for alert in alerts]


def test_a_stored_score_has_exactly_the_fields_of_the_schema(recorder):
    recorder.add_score(make_score(0.3, T + 0.25), Expectation(0.1), T + 30)
    stored = json.loads(recorder.writes.scores[0][1])
    assert stored.keys() == set(Score.__struct_fields__)
    assert stored["calibration"].keys() == set(Calibration.__struct_fields__)
    assert to_plain(msgspec.convert(stored, Score)) == stored
    assert stored["time"] == "2027-01-15T08:00:00.250Z"
    assert (stored["replayed"], stored["excess_vqm"]) == (True, 0.2)


def test_times_rise_whatever_the_clocks_do(recorder):
    for time_s in (T, T - 5, 1e11, T + 100):
        recorder.add_score(make_score(0.3, time_s), Expectation(), T)
    times = [time_ms for time_ms, _ in recorder.writes.scores]
    assert times == [T * 1000, T * 1000 + 1, (T + 60) * 1000, (T + 60) * 1000 + 1]


def test_the_sparkline_shows_gaps_but_not_jitter(recorder):
    for offset_s in (0.99, 2.01, 2.98, 6.0):
        recorder.add_score(make_score(0.3, T + offset_s), Expectation(), T + 6)
    assert recorder.record.sparkline[-7:] == [None, 0.3, 0.3, 0.3, None, None, 0.3]


def causes(recorder):
    alerts = [json.loads(entry.document) for entry in recorder.outbox if entry.notify]
    return [(alert["rule"], alert["cause"]) for alert in alerts]


def test_an_alert_keeps_the_cause_of_the_score_that_fired_it(recorder):
    for second, cause in enumerate(["blur"] + ["packet loss"] * 40 + ["blur"] * 5):
        recorder.add_score(make_score(0.9, T + second, cause=cause), Expectation(), T + second)
        recorder.alerts.decide(DEFAULTS, T + second)
    assert {cause for _, cause in causes(recorder)} == {"packet loss"}
    assert {alert.cause for alert in recorder.record.alerts.values()} == {"packet loss"}


@pytest.mark.parametrize(("lost_s", "cause"), [(T, "packet loss"), (T - 5, "")])
def test_a_freeze_that_begins_at_a_loss_has_that_cause(recorder, lost_s, cause):
    for count, seen_s in (0, lost_s - 1), (1, lost_s):
        recorder.alerts.loss.observe(count, seen_s)
    recorder.add_event(Event("freeze", T))
    live(recorder, 0, 10)
    assert causes(recorder) == [("freeze", cause)]


def test_a_clean_receiver_raises_nothing(recorder):
    live(recorder, 0, 300, vqm=0.2)
    assert recorder.outbox == []


def test_a_freeze_counts_from_its_start_even_if_first_heard_of_at_its_end(recorder):
    recorder.add_event(Event("freeze", T, T + 1))
    live(recorder, 1, 10, vqm=0.2)
    assert told(recorder) == []
    recorder.add_event(Event("freeze", T + 8, T + 11))
    live(recorder, 11, 20, vqm=0.2)
    assert told(recorder) == [("freeze", "firing"), ("freeze", "resolved")]


def test_losing_the_signal_resolves_nothing(recorder):
    recorder.add_event(Event("black", T))
    live(recorder, 0, 12, vqm=0.9)
    recorder.set_state("no_signal", T + 12)
    recorder.add_event(Event("black", T, T + 12))
    recorder.add_event(Event("signal_lost", T + 12))
    live(recorder, 13, 300)
    assert told(recorder) == [(rule, "firing") for rule in ("poor_quality", "black", "signal_lost")]


def test_restarting_an_agent_resolves_nothing_until_it_has_video(recorder):
    recorder.add_event(Event("signal_lost", T))
    live(recorder, 0, 10)
    recorder.record.input = InputStats()
    recorder.add_event(Event("signal_lost", T, T + 10))
    live(recorder, 20, 30)
    assert told(recorder) == [("signal_lost", "firing")]
    recorder.record.input = InputStats(frames=1)
    live(recorder, 31, 33)
    assert told(recorder)[1:] == [("signal_lost", "resolved")]


def test_a_receiver_is_not_blamed_while_its_source_is_away(recorder):
    recorder.record.inhibited_until_s = T + 200
    recorder.set_state("no_signal", T)
    recorder.add_event(Event("signal_lost", T))
    live(recorder, 0, 204)
    assert told(recorder) == []
    live(recorder, 205, 206)
    assert told(recorder) == [("signal_lost", "firing")]


@pytest.mark.parametrize(
    ("changes", "is_told"),
    [
        ({}, False),
        ({"metric": "agent_silent"}, False),
        ({"silenced": True}, False),
        ({"silenced": True, "notified": False}, True),
        ({"fired_s": None}, True),
        ({"metric": "black"}, True),
        ({"severity": "info"}, True),
    ],
)
def test_only_a_source_outage_that_is_notified_inhibits_a_receiver(recorder, changes, is_told):
    alert = ActiveAlert("r", "signal_lost", "critical", "", T, T, fired_s=T, notified=True)
    source = SourceStatus(is_missing=True, alerts=[replace(alert, **changes)])
    recorder.set_state("no_signal", T)
    recorder.add_event(Event("signal_lost", T))
    for second in range(12):
        recorder.alerts.follow_source(source, 0.0, DEFAULTS, T + second)
        live(recorder, second, second)
    assert told(recorder) == [("signal_lost", "firing")] * is_told


def test_a_wrong_programme_that_stays_inhibited_counts_as_not_measured(recorder):
    recorder.set_state("mismatch", T)
    recorder.add_event(Event("content_mismatch", T))
    recorder.alerts.inhibitor.note_source_gap(T + 1000)
    live(recorder, 0, 125)
    assert told(recorder) == [("not_measured", "firing")]


def test_an_agents_absence_does_not_count_as_time_without_a_score(recorder):
    recorder.set_state("aligning", T)
    live(recorder, 0, 2)
    live(recorder, 200, 203)
    assert told(recorder) == []


def test_video_that_is_never_scored_does_not_read_as_healthy(recorder):
    recorder.set_state("aligning", T)
    live(recorder, 0, 125)
    live(recorder, 126, 127, vqm=0.1)
    assert told(recorder) == [("not_measured", "firing"), ("not_measured", "resolved")]


def test_silence_does_not_count_while_the_server_could_not_be_reached(recorder):
    for since_s, now_s in ((T, T + 5), (T + 100, T + 101), (T + 100, T + 129)):
        recorder.alerts.read_silence(since_s, now_s)
        recorder.alerts.decide(DEFAULTS, now_s)
    assert told(recorder) == []
    recorder.alerts.read_silence(T + 100, T + 130)
    recorder.alerts.decide(DEFAULTS, T + 130)
    assert told(recorder) == [("receiver_silent", "firing")]


def only(metric, **options):
    return Policy({metric: NamedRule(name=metric, origin="api", metric=metric, **options)})


def texts(recorder):
    notified = (entry.document for entry in recorder.outbox if entry.notify)
    return [message.describe([decode_alert(document)]) for document in notified]


def test_the_not_measured_alert_gives_the_diagnosis(recorder):
    recorder.set_state("aligning", T, "the picture is mirrored")
    live(recorder, 0, 125)

    assert texts(recorder) == ["video arrives but cannot be scored: the picture is mirrored"]


def test_no_default_rule_fires_on_an_overlay_or_on_geometry(recorder):
    recorder.add_event(Event("overlay", T, region=Region(320, 0, 360, 640)))
    recorder.add_event(Event("geometry_changed", T, T))
    live(recorder, 0, 200, vqm=0.1)

    assert told(recorder) == []


def test_an_overlay_alert_says_where_it_is_and_outlasts_a_lost_lock(recorder):
    policy, event = only("overlay", for_s=5), Event("overlay", T, detail="across the bottom")
    recorder.add_event(event)
    recorder.note_active(T + 30, T + 30)
    recorder.alerts.decide(policy, T + 30)
    assert texts(recorder) == ["something is laid over the picture: across the bottom"]

    for now_s, state, expected in (T + 31, "aligning", 1), (T + 32, "locked", 2):
        recorder.set_state(state, now_s)
        if recorder.record.events:
            recorder.add_event(replace(event, end=now_s))
        recorder.note_active(now_s, now_s)
        recorder.alerts.decide(policy, now_s)
        assert len(told(recorder)) == expected


def test_a_change_of_geometry_notifies_although_it_took_a_while_to_measure(recorder):
    recorder.add_event(Event("geometry_changed", T, T, "letterboxed"))
    recorder.alerts.decide(only("geometry_changed"), T + 12)

    assert texts(recorder)[0] == "the picture's size or position changed: letterboxed"


def test_picture_lost_is_judged_only_where_it_is_known(recorder):
    policy = only("picture_lost", above=0.05)
    whole = replace(CROPPED, picture_lost=0.0)
    unknown = replace(CROPPED, picture_lost=None)
    for second, (found, expected) in enumerate(
        [(unknown, 0), (CROPPED, 1), (unknown, 1), (whole, 2)]
    ):
        recorder.add_score(
            make_score(0.1, T + second, calibration=found), Expectation(), T + second
        )
        recorder.alerts.decide(policy, T + second)
        assert len(told(recorder)) == expected


def test_an_overlay_alert_lasts_until_the_last_overlay_has_ended(recorder):
    logo, ticker = Event("overlay", T), Event("overlay", T + 1)
    for event in logo, ticker, replace(logo, end=T + 2):
        recorder.add_event(event)
    recorder.alerts.decide(only("overlay"), T + 2)
    assert told(recorder) == [("overlay", "firing")]

    recorder.add_event(replace(ticker, end=T + 3))
    recorder.alerts.decide(only("overlay"), T + 3)
    assert told(recorder)[1:] == [("overlay", "resolved")]
