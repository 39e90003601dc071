from msgspec.structs import replace

from rr_server.ingest.scored_receiver import SnapshotSchedule
from rrvqm.schema import Event
from rrvqm.session.receiver import Outcome
from tests.support.seeding import make_score


def second(schedule, now_s, state="locked", events=()):
    """Scores one second. Returns whether its score is new, and whether a snapshot is stored."""
    score = replace(make_score(0.2, now_s), source_frames=(0, 25 * now_s))
    new = schedule.take_turn(Outcome([score], list(events)), state, 5 * now_s)
    return bool(new), schedule.take_due(now_s, is_forced=False)


def test_a_steady_session_is_stored_every_sixteen_seconds():
    schedule = SnapshotSchedule(None, 0)
    assert [now_s for now_s in range(1, 40) if second(schedule, now_s)[1]] == [1, 17, 33]
    assert schedule.scored_frame == 25 * 39
    assert schedule.take_due(39.5, is_forced=True) and schedule.scored_frame is None


def test_an_event_or_another_state_is_stored_at_once():
    schedule = SnapshotSchedule(None, 0)
    second(schedule, 1)
    assert second(schedule, 2, events=[Event("freeze", 1.0)])[1]
    assert not second(schedule, 3)[1]
    assert second(schedule, 4, state="coasting")[1]


def test_scores_that_a_dead_server_stored_are_left_out_even_after_a_second_death():
    schedule = SnapshotSchedule(25 * 9, 5 * 9 + 8)
    assert [second(schedule, now_s)[0] for now_s in (2, 3)] == [False, False]
    schedule = SnapshotSchedule(schedule.scored_frame, 5 * 9 + 8)
    assert [now_s for now_s in range(3, 12) if second(schedule, now_s)[0]] == [10, 11]


def test_frames_that_are_shown_again_later_are_scored():
    schedule = SnapshotSchedule(25 * 900, 5 * 9)
    assert [now_s for now_s in range(7, 12) if second(schedule, now_s)[0]] == [10, 11]
