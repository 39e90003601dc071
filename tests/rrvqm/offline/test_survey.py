"""The first pass of `compare`: what it finds, and how little it reads to find it."""

from operator import length_hint

import pytest

from rrvqm.extraction.formats import format_of
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import Feeds
from rrvqm.offline.survey import survey
from rrvqm.wire.messages import InputStats, Pins, Placement
from tests.support.impairments import black, frames_of, shifted
from tests.support.signatures import anchor_at
from tests.support.video import pictures


@pytest.fixture(scope="module")
def film():
    """12 s at 25 fps."""
    return pictures(300, seed=3)


def surveyed(source, shown, **pins):
    """The state to start from, and the seconds that were read of each video."""
    feeds = Feeds(iter(source), iter(shown), InputStats)
    start = survey(FeatureSpec(format_of(source[0])), feeds, Pins(**pins), lambda: None).start
    videos = (source, feeds.reference), (shown, feeds.processed)
    return start, [(len(video) - length_hint(rest)) / 25 for video, rest in videos]


@pytest.mark.parametrize(("skipped", "first_in_common"), [(0, 0), (240, 0), (-30, 30)])
def test_the_lock_holds_from_the_first_frame_in_common(film, skipped, first_in_common):
    source, shown = film[max(-skipped, 0) :], film[max(skipped, 0) :]
    start, _ = surveyed(frames_of(source), frames_of(shown))

    assert (start.lock.mapping.anchor, start.lock.certain) == (anchor_at(skipped), True)
    assert (start.lock.mapping.start, start.decided_until) == (first_in_common, 0)
    assert start.delay_s == pytest.approx(-skipped / 25)


def test_a_nearly_aligned_pair_is_read_for_only_a_few_seconds(film):
    _, read_s = surveyed(frames_of(film), frames_of(film[5:]))

    assert max(read_s) < 5


def test_it_reads_on_until_the_shift_is_certain(film):
    start, _ = surveyed(frames_of(film), frames_of(shifted(p, 4, -2) for p in film[:150]))

    assert start.lock.mapping.placement == start.placement(Pins()) == Placement(4, -2)
    assert start.shift.estimate.certain


def test_with_nothing_to_lock_on_equal_timestamps_are_paired_under_the_pins(film):
    shown = frames_of([black(film[0])] * 25)
    lock = surveyed(frames_of(film[:25]), shown, shift_x=2, gain=0.9)[0].lock

    assert (lock.certain, lock.motion_matched, lock.mapping.anchor) == (False, False, anchor_at(0))
    assert (lock.mapping.placement, lock.mapping.gain) == (Placement(2, 0), 0.9)
