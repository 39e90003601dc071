"""What a session takes over from a snapshot."""

import pytest

from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.schema import Event
from rrvqm.session.backlog import Cursor
from rrvqm.session.scorer import Window
from rrvqm.session.state import SessionState
from tests.rrvqm.session.slices import slice_at
from tests.support.signatures import locked_at

STATE = SessionState(
    "run",
    cursor=Cursor(acked=7, aligned=8, checked=(8, 1)),
    source_run="source",
    alignment=locked_at(100, delay_s=1.5, decided_until=40),
    window=Window([slice_at(3)], scored_s=0.8),
    input=InputFaultDetector(seq=9, made_s=12.0),
    event_log=EventLog({"freeze": Event("freeze", 10.0)}),
    latest_score_s=11.0,
)
SNAPSHOT = STATE.snapshot()


def test_the_same_run_gets_everything_back():
    assert SessionState.restored("run", SNAPSHOT) == STATE


def test_a_new_run_keeps_the_delay_and_the_last_scores_time_and_ends_the_events():
    assert SessionState.restored("next", SNAPSHOT) == SessionState(
        "next",
        alignment=AlignmentState(delay_s=1.5),
        event_log=EventLog(unreported=[Event("freeze", 10.0, 12.0)]),
        latest_score_s=11.0,
    )


@pytest.mark.parametrize(
    "snapshot",
    [None, SNAPSHOT[:-1], b"\x02" + SNAPSHOT],
    ids=["none", "truncated", "another format"],
)
def test_without_a_readable_snapshot_it_starts_afresh(snapshot):
    assert SessionState.restored("run", snapshot) == SessionState("run")
