"""Freezes and black at a receiver that has a lock. Each fault begins at frame 50, or 2 s."""

import numpy as np
import pytest

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.picture import PictureFaultDetector
from rrvqm.results import Event
from tests.support.signatures import FPS, scene, signatures_of, track_of

SOURCE = scene(150)
EVERY_CELL, UP_AND_DOWN = np.ones(SOURCE.shape[1]), np.resize([1, -1], SOURCE.shape[1])


def replaced(count, picture, video=SOURCE):
    shown = video.copy()
    shown[50 : 50 + count] = picture
    return shown


def frozen(count, video=SOURCE):
    return signatures_of(replaced(count, video[49], video))


def observed(signatures, source=SOURCE, noise=0.2, source_stall_s=0.0):
    """The detector and its log, after frames that have the source's timestamps."""
    detector, event_log = PictureFaultDetector(), EventLog()
    slots = np.rint(signatures["time_s"] * FPS).astype(np.int64)
    track = track_of(source)
    track.signatures["seen_s"][50:] += source_stall_s
    detector.observe(signatures, slots, track, FPS, noise, event_log)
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
