"""The two parts of a snapshot, and what a session makes of the durable part alone."""

import os
import subprocess
import sys

import msgspec
import pytest

from rrvqm.detection.event_log import EventLog
from rrvqm.geometry import Region
from rrvqm.schema import Event
from rrvqm.session.snapshot import Durable, restore, save
from rrvqm.session.state import SessionState
from tests.support.impairments import black, frames_of
from tests.support.overlays import YELLOW, painted
from tests.support.simulation import Simulation, durable_part
from tests.support.video import pictures

DURABLE = Durable("run", EventLog({"freeze": Event("freeze", 10.0)}), 12.0, True, 1.5, 11.0)


def state_with(*fields):
    """A type whose one field is a struct with these."""
    part = msgspec.defstruct("Part", fields)
    return msgspec.defstruct("State", [("part", part, msgspec.field(default_factory=part))])


STATE = state_with(("count", int, 0))


def test_the_same_shape_is_read_back():
    durable, working = restore(save(DURABLE, STATE()), state_with(("count", int, 0)))

    assert (durable, working.part.count) == (DURABLE, 0)


@pytest.mark.parametrize(
    "fields",
    [[("total", int, 0)], [("count", float, 0)], [("count", int, 0), ("more", int, 0)], []],
    ids=["renamed", "another type", "added", "removed"],
)
def test_of_another_shape_only_the_durable_part_is_read(fields):
    assert restore(save(DURABLE, STATE()), state_with(*fields)) == (DURABLE, None)


def test_every_process_agrees_on_the_shapes():
    code = (
        "from rrvqm.session import source, state;"
        "print(state.SessionState('').snapshot(), source.SourceFaultDetector('', None).snapshot())"
    )
    first, second = (
        subprocess.check_output([sys.executable, "-c", code], env=os.environ | seed)
        for seed in ({"PYTHONHASHSEED": "1"}, {"PYTHONHASHSEED": "2"})
    )

    assert first == second


def test_the_durable_keys_are_those_that_stores_hold():
    stored = {
        "run": "run",
        "event_log": {"open": {"freeze": {"type": "freeze", "start": 10.0}}, "unreported": []},
        "made_s": 12.0,
        "has_had_sound": True,
        "delay_s": 1.5,
        "latest_score_s": 11.0,
    }

    assert restore(msgspec.msgpack.encode({"durable": stored}), SessionState) == (DURABLE, None)


@pytest.mark.parametrize("unknown", [{"events": {}}, {"event_log": {"begun": {}}}])
def test_a_durable_part_with_other_keys_is_refused_aloud(unknown, caplog):
    snapshot = msgspec.msgpack.encode({"durable": {"run": "run", **unknown}})

    assert restore(snapshot, SessionState) == (None, None)
    assert "unknown field" in caplog.text


def test_damaged_working_state_leaves_the_durable_part():
    stored = msgspec.msgpack.decode(save(DURABLE, STATE())) | {"working": {"part": 5}}

    assert restore(msgspec.msgpack.encode(stored), STATE) == (DURABLE, None)


FAULTS = {
    "freeze": lambda shown: shown[:1] * len(shown),
    "black": lambda shown: [black(shown[0])] * len(shown),
    "content_mismatch": lambda shown: pictures(len(shown), 320, 180, seed=7),
    "signal_lost": lambda shown: [None] * len(shown),
}


@pytest.mark.parametrize("kind", FAULTS)
def test_an_open_event_outlives_the_working_state_and_ends_with_its_fault(original, coded, kind):
    shown = coded[:100] + FAULTS[kind](coded[99:399]) + coded[400:]
    live = Simulation(frames_of(original), frames_of(shown, start_s=1.0)).run(10)
    (begun,) = live.events
    live.reconnect(durable_part)

    assert live.run(16.5).events == [begun] and (begun.type, begun.end) == (kind, None)
    (ended,) = live.run().events
    assert (ended.start, ended.end) == (begun.start, pytest.approx(17, abs=0.3))
    assert live.scores[-1].time > 20


def test_an_overlay_outlives_the_working_state_and_ends_when_it_is_gone(original, coded):
    logo = [painted(picture, Region(24, 250, 44, 286), YELLOW) for picture in coded]
    frames = frames_of(original * 3), frames_of(logo + coded * 2, start_s=1.0)
    live = Simulation(*frames, profile="compact").run(10)
    (begun,) = live.events
    live.reconnect(durable_part)

    assert live.run(21).events == [begun] and (begun.type, begun.end) == ("overlay", None)
    (ended,) = live.run(55).events
    assert ended.start == begun.start and 21 <= ended.end < 32
