"""A server that is upgraded in the middle of a run carries on from release 0.1's snapshots.

tests/fixtures/0.1-snapshots/record.py says what the recordings hold.
"""

from pathlib import Path

import msgspec
import pytest

from rrvqm.detection.source import SourceFaultDetector
from rrvqm.model.spec import FeatureSpec
from rrvqm.results import Event
from rrvqm.scoring.session import ReceiverSession, SessionSettings
from rrvqm.wire.codec import decode_from_agent
from rrvqm.wire.messages import Pins
from tests.support.replay import Replay

FOLDER = Path(__file__).parents[1] / "fixtures" / "0.1-snapshots"
RUN, BLACK_SOURCE, STATES = (
    msgspec.msgpack.decode((FOLDER / f"{name}.msgpack").read_bytes())
    for name in ("run", "black-source", "states")
)
SNAPSHOTS = {
    **{name: moment["snapshots"] for name, moment in RUN["moments"].items()},
    "black source": BLACK_SOURCE["snapshots"],
    **STATES,
}
SPEC = msgspec.convert(RUN["spec"], FeatureSpec)


def replay():
    return Replay(SPEC, RUN["batches"]["source"], RUN["batches"]["receiver"])


def plain(value):
    """A value as the recordings hold it: dicts by stored key, and lists."""
    return msgspec.msgpack.decode(msgspec.msgpack.encode(value))


def assert_ends_as_recorded(simulation, scores_so_far=0):
    """From where it began, it has the states, scores and events of the uninterrupted session."""
    states = plain(simulation.run().states)
    assert states == RUN["states"][-len(states) :]
    assert simulation.events == msgspec.convert(RUN["events"], list[Event])
    scores, known_scores = plain(simulation.scores), RUN["scores"][scores_so_far:]
    assert len(known_scores) >= 4
    for score, known in zip(scores, known_scores, strict=True):
        assert score["vqm"] == pytest.approx(known["vqm"], abs=1e-5)
        for field in "source_frames", "coverage", "time":
            assert score[field] == known[field]
        assert lost(known["calibration"], score["calibration"]) == []


def lost(old, new, path=""):
    """The path of each key or value of `old` that `new` lacks, at any depth. It may have more."""
    if isinstance(old, dict) and isinstance(new, dict):
        missing = [f"{path}/{key}" for key in old if key not in new]
        parts = [(key, old[key], new[key]) for key in old if key in new]
    elif isinstance(old, list) and isinstance(new, list) and len(old) <= len(new):
        missing, parts = [], zip(range(len(old)), old, new, strict=False)
    else:
        return [] if old == new else [path]
    return missing + [found for key, a, b in parts for found in lost(a, b, f"{path}/{key}")]


def test_an_uninterrupted_session_makes_of_the_run_what_release_0_1_did():
    assert_ends_as_recorded(replay())


@pytest.mark.parametrize(("name", "state"), [("steady", "locked"), ("frozen", "coasting")])
def test_a_session_carries_on_from_an_old_snapshot_with_its_lock(name, state):
    moment = RUN["moments"][name]
    simulation = replay().take_over(
        moment["time_s"], moment["snapshots"]["receiver"], moment["acked"]
    )
    assert simulation.session.acked == moment["acked"]

    session = simulation.run(moment["time_s"] + 0.2).session
    assert session.state == state
    found = session.calibration
    assert (found.delay_s, found.shift_x, found.shift_y) == (1.2, 4, -2)
    assert found.gain == moment["calibration"]["gain"] != 1
    assert not found.uncertain

    assert_ends_as_recorded(simulation, moment["scores_so_far"])
    assert {state for _, state in simulation.states} == {"locked", "coasting"}


def test_a_session_without_the_snapshot_has_lost_its_scoring_window():
    """The recorded batches alone are not enough to pass the test above."""
    moment = RUN["moments"]["steady"]
    simulation = replay().take_over(moment["time_s"], None, moment["acked"]).run()
    assert RUN["scores"][moment["scores_so_far"]]["source_frames"][0] == 0
    assert all(score.source_frames[0] > 0 for score in simulation.scores)


def test_a_sources_open_event_is_ended_and_not_begun_again():
    detector = SourceFaultDetector("source0", SPEC, BLACK_SOURCE["snapshots"]["source"])
    batches = map(decode_from_agent, BLACK_SOURCE["later_batches"])
    events = [event for batch in batches for event in detector.feed(batch)]
    assert events == msgspec.convert(BLACK_SOURCE["later_events"], list[Event])
    assert [(event.type, event.start, event.end) for event in events] == [("black", 1.0, 3.4)]


@pytest.mark.parametrize("role", ["receiver", "source"])
@pytest.mark.parametrize("name", SNAPSHOTS)
def test_loading_and_saving_an_old_snapshot_keeps_every_key_and_value(name, role):
    """A field that is renamed without `field(name=...)` loads its default, and raises nothing."""
    old = SNAPSHOTS[name][role]
    if role == "receiver":
        new = ReceiverSession("receiver1", SessionSettings(), Pins(), old).snapshot()
    else:
        new = SourceFaultDetector("source0", SPEC, old).snapshot()
    # The first byte is the format's version, and the rest is MessagePack.
    assert lost(msgspec.msgpack.decode(old[1:]), msgspec.msgpack.decode(new[1:])) == []
