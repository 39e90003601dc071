"""How events are opened, ended and reported."""

from rrvqm.detection.event_log import EventLog
from rrvqm.schema import Event


def test_a_lasting_event_is_reported_once_at_its_start_and_once_at_its_end():
    event_log = EventLog()
    event_log.begin("freeze", 1.0, "first")
    event_log.begin("freeze", 2.0, "second")
    assert event_log.take() == [Event("freeze", 1.0, None, "first")]

    event_log.end("freeze", 3.0)
    event_log.end("freeze", 4.0)
    assert event_log.take() == [Event("freeze", 1.0, 3.0, "first")]
    assert event_log.take() == []


def test_events_of_different_types_are_open_side_by_side():
    event_log = EventLog()
    for kind in "freeze", "black", "signal_lost":
        event_log.begin(kind, 1.0)
    event_log.take()
    event_log.end("black", 2.0)
    event_log.end_all(3.0)

    assert {e.type: e.end for e in event_log.take()} == {"black": 2, "freeze": 3, "signal_lost": 3}
    assert event_log.open == {}


def test_no_event_ends_before_it_starts_even_if_the_clock_steps_back():
    event_log = EventLog()
    event_log.begin("black", 5.0)
    event_log.end("black", 4.0)
    event_log.mark("data_gap", 7.0, 6.0, "")

    assert event_log.take()[1:] == [Event("black", 5.0, 5.0), Event("data_gap", 7.0, 7.0)]
    assert event_log.open == {}
