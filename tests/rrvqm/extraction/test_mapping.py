import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.extraction.mapping import (
    HALF_FRAME,
    ONE_FRAME,
    anchor_for,
    anchor_step,
    first_showing,
    slot_of,
    slots_of,
)
from rrvqm.wire.messages import FrameMapping

NTSC = 30_000 / 1001


@pytest.mark.parametrize(
    ("fps", "anchor", "slots"),
    [
        (25, 1212, [50, 51, 52, 53, 54, 55]),
        (25, 1212 + ONE_FRAME, [51, 52, 53, 54, 55, 56]),
        (30, 1212, [50, 51, 52, 53, 53, 54]),
        (30, 1208, [50, 51, 52, 52, 53, 54]),
        (25, HALF_FRAME - 2 * ONE_FRAME, [-2, -1, 0, 1, 2, 3]),
    ],
)
def test_a_receivers_frames_fall_in_the_slots_of_a_source_at_25_fps(fps, anchor, slots):
    times_s, mapping = np.arange(6) / fps, FrameMapping(1, 0, anchor, (25, 1))
    assert [slot_of(time_s, mapping) for time_s in times_s] == slots
    assert slots_of(times_s, 25.0, anchor).tolist() == slots


def test_each_frame_may_have_its_own_anchor():
    anchors = HALF_FRAME + ONE_FRAME * np.array([0, 0, 5])
    assert slots_of(np.arange(3) / 25, 25.0, anchors).tolist() == [0, 1, 7]


def test_a_timestamp_on_a_boundary_keeps_its_slot_when_rounded_to_microseconds():
    frames = np.arange(100_000)
    assert (slots_of(np.round(frames / NTSC, 6), NTSC, 0) == frames).all()


@given(st.floats(0, 1e7), st.sampled_from([25.0, NTSC, 60.0]), st.integers(0, 10**9))
def test_the_anchor_for_a_slot_tolerates_jitter_either_way(time_s, fps, slot):
    jittered_s = time_s + np.array([-0.45, 0, 0.45]) / fps
    assert slots_of(jittered_s, fps, anchor_for(time_s, fps, slot)).tolist() == [slot] * 3


@pytest.mark.parametrize(
    ("fps", "step"), [(25, ONE_FRAME), (12.5, ONE_FRAME), (30, 2), (50, 2), (24, 2)]
)
def test_the_phase_is_searched_only_if_frames_are_not_whole_slots_apart(fps, step):
    assert anchor_step(3.21 + np.arange(20) / fps, 25.0) == step


@given(st.sampled_from([12.5, 25, NTSC, 50]), st.integers(-2400, 2400), st.integers(-5, 105))
def test_the_first_showing_of_a_slot_is_where_the_slots_reach_it(fps, anchor, later):
    times = np.round(86_400 + np.arange(50) / fps, 6)
    slots = slots_of(times, 25.0, anchor)
    slot = int(slots[0]) + later

    assert first_showing(times, 25.0, anchor, slot) == np.searchsorted(slots, slot)
