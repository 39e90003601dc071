"""The alignment state machine, its log, and its drawing in the docs."""

import logging
import re
from pathlib import Path

import numpy as np
import pytest

from rrvqm.alignment.delay.acquisition import AcquisitionFinding
from rrvqm.alignment.delay.search import DelayEstimate
from rrvqm.alignment.delay.tracking import track
from rrvqm.alignment.geometry.shift import ShiftEstimate, ShiftSearch
from rrvqm.alignment.levels import Levels
from rrvqm.alignment.machine import TRANSITIONS, AlignmentMachine
from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.wire.messages import Pins, Placement
from tests.support.impairments import frames_of
from tests.support.signatures import VIDEO, anchor_at, inputs_of, locked_at, noisy, scene
from tests.support.simulation import Simulation
from tests.support.video import pictures

INTERNALS = (Path(__file__).parents[3] / "docs/internals.md").read_text()
SOURCE = scene(400)
INPUTS = inputs_of(SOURCE, SOURCE[100:150])


def machine_in(state):
    return AlignmentMachine(state, EventLog(), "news/leeds")


def acquired(frame, motion_matched=True, certain=True):
    estimate = DelayEstimate(anchor_at(frame), 0, 0.2, True, motion_matched, certain)
    return AcquisitionFinding(estimate, VIDEO.rate, Levels(), 0, True, None)


def follow(machine, shown):
    inputs = inputs_of(SOURCE, shown)
    machine.apply_tracking(track(machine.state, inputs, machine.tracking, [], len(shown)), inputs)


def test_the_drawing_has_exactly_the_machines_transitions():
    drawn = set(re.findall(r"^ +(\w+) --> (\w+):", INTERNALS, re.MULTILINE))

    assert drawn == {(old, new) for old, news in TRANSITIONS.items() for new in news}


def test_the_log_of_a_lock_a_loss_and_a_relock_is_the_one_in_the_docs(caplog):
    film, other = pictures(450, seed=3), pictures(125, seed=9)
    shown = film[:150] + other + film[275:]
    with caplog.at_level(logging.DEBUG, "rrvqm.alignment"):
        Simulation(frames_of(film), frames_of(shown, start_s=1.0)).run()

    logged = [line.removeprefix("receiver: ") for line in caplog.messages]
    assert logged == re.findall(r"^news/leeds: (.*)", INTERNALS, re.MULTILINE)
    states = [line.split(":")[0].split(" -> ") for line in logged[1:]]
    changes = [new for old, new in states if old != new]
    assert changes == ["locked", "coasting", "searching", "locked"]


def test_a_provisional_lock_that_is_proved_keeps_its_mapping():
    machine = machine_in(AlignmentState())
    machine.apply_acquisition(acquired(100, certain=False), INPUTS)
    provisional = machine.lock_state, machine.mappings
    machine.apply_acquisition(acquired(100), INPUTS)

    assert provisional == ("provisional", machine.mappings)
    assert (machine.lock_state, machine.take_retraction()) == ("locked", None)


@pytest.mark.parametrize("motion_matched", [True, False])
def test_a_lock_that_is_replaced_is_retracted_unless_it_was_on_a_still_scene(motion_matched):
    machine = machine_in(locked_at(101, certain=False, motion_matched=motion_matched))
    machine.apply_acquisition(acquired(100), INPUTS)

    assert machine.state.lock.mapping.anchor == anchor_at(100)
    assert [machine.take_retraction(), machine.take_retraction()] == [
        0 if motion_matched else None,
        None,
    ]


def test_one_uncertain_estimate_does_not_replace_another_that_matched_motion():
    machine = machine_in(locked_at(101, certain=False))
    machine.apply_acquisition(acquired(100, certain=False), INPUTS)

    assert machine.state.lock.mapping.anchor == anchor_at(101)


@pytest.mark.parametrize(("first_frame", "retracted"), [(0, 0), (40, None)])
def test_a_new_shift_ends_the_lock_and_retracts_it_if_it_was_never_right(first_frame, retracted):
    machine = machine_in(locked_at(100))
    machine.apply_shift(ShiftSearch(ShiftEstimate(Placement(4, 0), first_frame=first_frame)))
    machine.check_placement(inputs_of(SOURCE, SOURCE[100:150], pins=Pins()))

    assert (machine.lock_state, machine.mappings) == ("searching", ())
    assert machine.take_retraction() == retracted


def test_a_retraction_spares_the_frames_from_before_a_real_change_of_shift():
    machine = machine_in(locked_at(100))
    follow(machine, noisy(np.r_[SOURCE[100:120], SOURCE[125:155]]))
    machine.apply_shift(ShiftSearch(ShiftEstimate(Placement(4, 0), first_frame=15)))
    machine.check_placement(inputs_of(SOURCE, SOURCE[100:150], pins=Pins()))

    assert machine.take_retraction() == 15


@pytest.mark.parametrize(("certain", "by", "events"), [(True, 1, 1), (False, 3, 0), (False, 4, 1)])
def test_a_change_of_delay_is_an_event_only_beyond_the_locks_own_doubt(certain, by, events):
    machine = machine_in(locked_at(100, certain=certain))
    follow(machine, noisy(np.r_[SOURCE[100:120], SOURCE[120 + by : 150 + by]]))

    assert machine.state.lock.mapping.anchor == anchor_at(100 + by)
    assert [event.type for event in machine.event_log.take()] == ["delay_changed"] * events


def test_a_freeze_coasts_and_the_lock_outlasts_it():
    machine, shown = machine_in(locked_at(100)), noisy(SOURCE[100:350])
    shown[20:220] = shown[19]
    states = []
    for end in range(10, 251, 10):
        follow(machine, shown[:end])
        states += [machine.lock_state] * (machine.lock_state not in states[-1:])

    assert states == ["locked", "coasting", "locked"]
    assert {event.type for event in machine.event_log.take()} == {"freeze"}


def test_the_state_cannot_be_written_from_outside():
    state = machine_in(locked_at(100)).state

    for part, name in (state, "lock"), (state.lock, "certain"), (state.shift.estimate, "usable"):
        with pytest.raises(AttributeError, match="immutable"):
            setattr(part, name, None)
