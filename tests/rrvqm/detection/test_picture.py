"""Freezes and black at a receiver that has a lock. Each fault begins at frame 50, or 2 s."""

import numpy as np
import pytest

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.picture import PictureFaultDetector
from rrvqm.extraction.mapping import slots_of
from rrvqm.schema import Event
from tests.support.signatures import FPS, noisy, scene, signatures_of, track_of

SOURCE = scene(150)
EVERY_CELL, UP_AND_DOWN = np.ones(SOURCE.shape[1]), np.resize([1, -1], SOURCE.shape[1])


def replaced(count, picture, video=SOURCE):
    shown = video.copy()
    shown[50 : 50 + count] = picture
    return shown


def frozen(count, video=SOURCE):
    return signatures_of(replaced(count, video[49], video))


def slots_at(times_s):
    return slots_of(times_s, FPS, 0)


def observed(signatures, source=SOURCE, noise=0.2, source_stall_s=0.0, weights=None, slots=None):
    """The detector and its log, after frames that have the source's timestamps."""
    detector, event_log = PictureFaultDetector(), EventLog()
    slots = slots_at(signatures["time_s"]) if slots is None else slots
    track = track_of(source)
    track.signatures["seen_s"][50:] += source_stall_s
    detector.observe(signatures, slots, track, FPS, noise, event_log, weights)
    return detector, event_log


def faults(*arguments, **options):
    """The last report of each event."""
    reports = observed(*arguments, **options)[1].take()
    return list({(event.type, event.start): event for event in reports}.values())


@pytest.mark.parametrize(("count", "expected"), [(9, []), (10, [Event("freeze", 2.0, 2.4)])])
def test_a_freeze_is_four_tenths_of_a_second_of_repeated_or_missing_frames(count, expected):
    assert faults(frozen(count)) == expected
    assert faults(np.delete(signatures_of(SOURCE), slice(50, 50 + count))) == expected


@pytest.mark.parametrize(("stall_s", "expected"), [(0.0, [Event("freeze", 2.0, 3.0)]), (1.0, [])])
def test_a_stall_is_a_freeze_unless_the_source_stalled_too(stall_s, expected):
    signatures = signatures_of(SOURCE)
    signatures["seen_s"][50:] += 1.0

    assert faults(signatures, source_stall_s=stall_s) == expected


def test_a_still_source_excuses_repeated_and_missing_frames():
    still = replaced(50, SOURCE[49])

    assert faults(signatures_of(still), still) == []
    assert faults(np.delete(signatures_of(still), slice(50, 100)), still) == []


@pytest.mark.parametrize(
    ("cells", "noise", "visible_levels"),
    [(UP_AND_DOWN, 0.2, 3), (UP_AND_DOWN, 1.0, 5), (EVERY_CELL, 0.2, 12)],
    ids=["clean path", "noisy path", "exposure"],
)
@pytest.mark.parametrize(("share", "expected"), [(0.9, []), (1.1, ["freeze"])])
def test_the_source_must_change_visibly(cells, noise, visible_levels, share, expected):
    ramp = np.clip((np.arange(150) - 49) / 20, 0, 1)
    source = SOURCE[0] + share * visible_levels * np.outer(ramp, cells)

    assert [event.type for event in faults(frozen(100, source), source, noise)] == expected


@pytest.mark.parametrize(("share", "expected"), [(0.2, ["freeze"]), (0.3, [])])
def test_a_held_picture_may_flicker_by_a_quarter_of_the_sources_motion(share, expected):
    signatures = frozen(25)
    signatures["motion"][50:75] = share * signatures_of(SOURCE)["motion"][50:75]

    assert [event.type for event in faults(signatures)] == expected


@pytest.mark.parametrize(("count", "end_s"), [(2, 4.0), (3, 3.0)])
def test_motion_as_brief_as_a_key_frames_does_not_end_a_freeze(count, end_s):
    signatures = frozen(50)
    signatures["motion"][75 : 75 + count] = 2.0

    assert faults(signatures)[0] == Event("freeze", 2.0, end_s)


def test_a_freeze_ends_when_the_picture_catches_up_with_a_source_that_has_gone_still():
    source = SOURCE.copy()
    source[70:] = SOURCE[70]

    assert faults(frozen(25, source), source) == [Event("freeze", 2.0, 3.0)]


def test_a_picture_that_follows_the_source_at_five_frames_a_second_is_not_frozen():
    assert faults(signatures_of(SOURCE[::5].repeat(5, axis=0))) == []


@pytest.mark.parametrize(("known", "expected"), [(55, []), (65, [Event("freeze", 2.0, 4.0)])])
def test_without_the_sources_frames_a_freeze_can_go_on_but_not_begin(known, expected):
    assert faults(frozen(50), SOURCE[:known]) == expected


def test_a_break_in_the_signal_ends_a_freeze_at_the_last_frame_and_is_not_one_itself():
    signatures = np.delete(frozen(50), slice(76, 100))
    signatures["after_break"][76] = True

    assert faults(signatures) == [Event("freeze", 2.0, 3.0)]


@pytest.mark.parametrize(
    ("count", "peak", "source_peak", "expected"),
    [
        (4, 16, 200, []),
        (6, 16, 200, [Event("black", 2.0, 2.24)]),
        (6, 29, 50, [Event("black", 2.0, 2.24)]),
        (6, 30, 50, []),
        (6, 29, 49, []),
    ],
)
def test_black_must_last_and_be_dark_while_the_source_is_lit(count, peak, source_peak, expected):
    source = replaced(count, source_peak)

    assert faults(signatures_of(replaced(count, peak)), source) == expected


def test_a_freeze_that_turns_black_ends_where_the_black_begins():
    shown = replaced(25, SOURCE[49])
    shown[75:100] = 16

    assert faults(signatures_of(shown)) == [Event("freeze", 2.0, 3.0), Event("black", 3.0, 4.0)]


@pytest.mark.parametrize(("kind", "picture"), [("freeze", SOURCE[49]), ("black", 16)])
def test_an_interruption_ends_the_fault_and_forgets_it(kind, picture):
    detector, event_log = observed(signatures_of(replaced(100, picture)))
    assert not detector.is_moving

    detector.interrupt(event_log, 7.0)
    assert detector.is_moving
    assert event_log.take() == [Event(kind, 2.0), Event(kind, 2.0, 7.0)]


def converted(shown, fps, late_frames=0.0):
    """At another rate. The converter changes picture that many source frames after the slots do."""
    times_s = np.arange(int(len(shown) * fps / FPS)) / fps
    signatures = signatures_of(shown[(slots_at(times_s - late_frames / FPS)).clip(0, 149)])
    signatures["time_s"] = signatures["seen_s"] = times_s
    return signatures


def near(start_s, end_s, frames=1):
    within = frames / FPS + 1e-6
    return [Event("freeze", *(pytest.approx(time_s, abs=within) for time_s in (start_s, end_s)))]


RATES = [12.5, 25, 30, 50, 59.94, 60]
CUT_TO_CALM = np.vstack([SOURCE[:50], scene(100, seed=1, speed=0.3)])
ON_TWOS = SOURCE[::2].repeat(2, axis=0)


@pytest.mark.parametrize("late_frames", [-0.5, 0, 0.5])
@pytest.mark.parametrize("fps", RATES)
@pytest.mark.parametrize(
    "source",
    [CUT_TO_CALM, ON_TWOS, replaced(50, 16)],
    ids=["cut to calm", "twos", "cut to black"],
)
def test_a_change_of_rate_is_no_fault(source, fps, late_frames):
    assert faults(converted(source, fps, late_frames), source) == []


@pytest.mark.parametrize("fps", RATES)
@pytest.mark.parametrize("source", [SOURCE, CUT_TO_CALM, ON_TWOS], ids=["steady", "cut", "twos"])
def test_a_freeze_is_timed_at_any_rate(source, fps):
    signatures = converted(replaced(30, source[49], source), fps)

    assert faults(signatures, source) == near(2.0, 3.2, max(FPS / fps, 1))


def test_a_freeze_at_half_rate_is_found_though_each_frame_falls_on_a_repeated_drawing():
    source = np.roll(ON_TWOS, 1, axis=0)

    assert faults(converted(replaced(30, source[48], source), 12.5), source) == near(2.0, 3.2)


@pytest.mark.parametrize("late_frames", [-1, 1])
def test_a_cut_from_a_noisy_slate_that_is_shown_a_frame_out_is_no_freeze(late_frames):
    source = replaced(50, noisy(SOURCE[[0] * 50], 0.1))

    assert faults(converted(replaced(50, SOURCE[0]), 50, late_frames), source) == []


def test_a_stall_in_animation_on_twos_ends_when_the_drawings_go_on():
    signatures = signatures_of(np.vstack([ON_TWOS[:50], ON_TWOS[[49] * 25], ON_TWOS[50:]]))
    slots = np.r_[0:75, 50:150]

    assert faults(signatures, ON_TWOS, slots=slots) == [Event("freeze", 2.0, 3.0)]


def test_a_freeze_ends_when_the_source_comes_to_rest_on_the_held_picture():
    source = SOURCE.copy()
    source[75:] = SOURCE[49]

    assert faults(frozen(100), source) == near(2.0, 3.0)


def test_frames_may_be_given_one_at_a_time():
    signatures = converted(replaced(30, SOURCE[49]), 60, 0.5)
    detector, event_log = PictureFaultDetector(), EventLog()
    for one in np.split(signatures, len(signatures)):
        detector.observe(one, slots_at(one["time_s"]), track_of(SOURCE), FPS, 0.2, event_log)

    assert event_log.take() == observed(signatures)[1].take() != []


HIDDEN = np.arange(SOURCE.shape[1]) >= 84
WEIGHTS = (~HIDDEN).astype(np.float32)


@pytest.mark.parametrize(("kind", "picture"), [("freeze", SOURCE[49]), ("black", 16)])
def test_what_the_source_does_in_hidden_cells_is_no_fault(kind, picture):
    source = np.where(HIDDEN, SOURCE, replaced(50, picture))
    signatures = signatures_of(replaced(50, picture))

    assert [event.type for event in faults(signatures, source)] == [kind]
    assert faults(signatures, source, weights=WEIGHTS) == []
    assert faults(np.delete(signatures, slice(55, 95)), source, weights=WEIGHTS) == []


@pytest.mark.parametrize("fps", [25, 50])
@pytest.mark.parametrize(("kind", "picture"), [("freeze", SOURCE[49]), ("black", 16)])
def test_a_fault_is_found_under_a_running_ticker(kind, picture, fps):
    shown = np.where(HIDDEN, scene(150, seed=2, speed=8), replaced(25, picture))

    assert faults(converted(shown, fps), weights=WEIGHTS) == [Event(kind, 2.0, 3.0)]


def test_weights_that_leave_nothing_are_ignored():
    assert faults(frozen(25), weights=0 * WEIGHTS) == [Event("freeze", 2.0, 3.0)]


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_a_frozen_frame_whose_two_fields_differ_is_a_freeze(weights):
    signatures = frozen(50)
    signatures["thumbnail"][50:100:2] += 1.5 * UP_AND_DOWN

    assert faults(signatures, weights=weights) == [Event("freeze", 2.0, 4.0)]


@pytest.mark.parametrize("weights", [None, np.float32(np.arange(96) < 84)], ids=["all", "ticker"])
@pytest.mark.parametrize("fps", [12.5, 25, 30, 50])
def test_frames_that_come_a_few_at_a_time_show_the_same_faults(weights, fps):
    times_s = np.arange(5.9 * fps) / fps
    shown, slots = replaced(20, SOURCE[49]), slots_at(times_s)
    shown[100:115] = 16
    signatures = signatures_of(shown[slots])
    signatures["time_s"] = signatures["seen_s"] = times_s
    whole, expected = observed(signatures, weights=weights)

    detector, event_log, track = PictureFaultDetector(), EventLog(), track_of(SOURCE)
    for rows in np.array_split(np.arange(len(slots)), 23):
        detector.observe(signatures[rows], slots[rows], track, FPS, 0.2, event_log, weights)

    assert [event.type for event in event_log.unreported] == ["freeze"] * 2 + ["black"] * 2
    assert (event_log, detector.latest) == (expected, whole.latest)
    assert detector.unjudged_motion == pytest.approx(whole.unjudged_motion)
