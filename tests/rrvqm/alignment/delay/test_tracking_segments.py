"""Where tracked frames are split, and what each segment measures."""

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from rrvqm.alignment.delay.path import find_path
from rrvqm.alignment.delay.tracking import MappingChange, split_segments
from rrvqm.alignment.levels import Levels
from rrvqm.wire.messages import FrameMapping, Pins, Placement
from tests.support.signatures import VIDEO, anchor_at, locked_at, noisy, pair_of, scene

SOURCE = scene(200)
LOCK = locked_at(100).lock
IN_STEP = noisy(SOURCE[100:150])


def delayed(shown=IN_STEP):
    """The frames arrive 1 s after the source's frame 100, and so 5 s after their timestamps."""
    pair = pair_of(SOURCE, shown)
    pair.signatures["seen_s"] += 5.0
    return pair


def split(pair, lock=LOCK, lateness_s=5.0):
    """The pair's frames are numbered from 1000."""
    path = find_path(pair, lock.mapping.anchor, lock.noise)
    return split_segments(pair, path, lock, range(1000, 1000 + len(pair.signatures)), lateness_s)


def breaks(found):
    return [segment.first_frame for segment in found.segments if segment.timing_broke]


@pytest.mark.parametrize(("late_s", "expected"), [(0.36, []), (0.4, [1020]), (-0.4, [1020])])
def test_the_timing_breaks_where_arrival_jumps_by_as_much_as_a_freeze(late_s, expected):
    pair = delayed()
    pair.signatures["seen_s"][20:] += late_s
    found = split(pair)

    assert breaks(found) == expected
    assert (found.segments[-1].delay_s, found.lateness_s) == pytest.approx((1 + late_s, 5 + late_s))


@pytest.mark.parametrize(("before_s", "expected"), [(None, []), (5.0, []), (4.0, [1000])])
def test_the_first_frame_is_held_against_the_last_one_decided(before_s, expected):
    assert breaks(split(delayed(), lateness_s=before_s)) == expected


def test_a_lost_signal_breaks_the_timing_and_changes_no_mapping():
    pair = delayed()
    pair.signatures["after_break"][20] = True
    before, after = split(pair).segments

    assert (before.timing_broke, after.timing_broke, after.change) == (False, True, None)
    assert (before.duration_s, after.slots.tolist()) == (0.8, list(range(120, 150)))


def test_neither_jitter_nor_frames_that_do_not_match_move_the_delay():
    pair = delayed(np.r_[IN_STEP[:20], scene(30, seed=5)])
    pair.signatures["seen_s"][[3, 9, *range(20, 50)]] += 0.3

    assert [segment.delay_s for segment in split(pair).segments] == pytest.approx([1.0])
    assert [segment.delay_s for segment in split(delayed(scene(50, seed=5))).segments] == [None]


def test_reframed_video_is_half_a_frame_earlier_than_its_woven_pictures():
    mapping = FrameMapping(0, 0, anchor_at(100), VIDEO.rate, Placement(field=1))
    (segment,) = split(delayed(), msgspec.structs.replace(LOCK, mapping=mapping)).segments

    assert segment.delay_s == pytest.approx(0.98)


@pytest.mark.parametrize(
    ("gain", "noise", "undone"),
    [(0.93, 0.2, True), (0.93, 0.6, False), (0.87, 0.6, True)],
    ids=["clean", "blurred", "more than blur"],
)
def test_a_slightly_lower_gain_in_a_starved_picture_is_damage_and_is_not_undone(
    gain, noise, undone
):
    shown = np.r_[IN_STEP[:20], noisy(gain * SOURCE[120:150], noise)]
    segments = split(delayed(shown)).segments

    gains = [segment.change.levels.gain for segment in segments if segment.change]
    assert gains == pytest.approx([gain] * undone, abs=0.005)
    assert {segment.level_fits is None for segment in segments} == {undone}


@pytest.mark.parametrize(("repeats", "same_clock"), [(1, True), (2, False)])
def test_a_change_says_whether_the_frame_rate_is_the_sources(repeats, same_clock):
    pair = delayed(noisy(np.r_[SOURCE[100:120], SOURCE[125:155]]).repeat(repeats, axis=0))
    pair.signatures["time_s"] /= repeats

    assert split(pair).segments[-1].change.same_frame_clock == same_clock


def test_frames_on_an_unknown_side_of_a_change_are_not_scorable():
    (segment,) = split(delayed()).segments
    path = replace(segment.path, doubted=np.isin(np.arange(50), [0, 20, 21]))

    assert replace(segment, path=path).scorable_frames(LOCK) == [(1001, 1020), (1022, 1050)]


@pytest.mark.parametrize(
    ("levels", "pins", "expected"),
    [
        (None, Pins(), (0.9, 5.0)),
        (Levels(0.8, 20.0), Pins(), (0.8, 20.0)),
        (Levels(0.8, 20.0), Pins(gain=0.9), (0.9, 20.0)),
    ],
)
def test_a_change_keeps_the_shift_and_any_levels_that_are_unchanged_or_pinned(
    levels, pins, expected
):
    before = FrameMapping(0, 0, anchor_at(100), VIDEO.rate, Placement(2, 0), 0.9, 5.0)
    after = MappingChange(20, anchor_at(105), levels, True).applied_to(before, pins)

    assert after == FrameMapping(0, 20, anchor_at(105), VIDEO.rate, Placement(2, 0), *expected)
