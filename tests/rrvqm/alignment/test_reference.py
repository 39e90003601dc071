"""What is kept of a source, and how its times turn into anchors."""

import pytest

from rrvqm.alignment.reference import Reference
from rrvqm.geometry import Region
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.messages import Batch, Probe
from tests.support.batches import batch_of
from tests.support.signatures import VIDEO, anchor_at, scene, signatures_of

FRAMES = signatures_of(scene(200), seen_from_s=10.0)
WHOLE, LETTERBOX = Region(0, 0, 180, 320), Region(20, 0, 160, 320)


def reference_of(*batches, keep_s=60.0):
    reference = Reference("run", FeatureSpec(VIDEO), keep_s)
    for batch in batches:
        reference.add(batch)
    return reference


def test_frames_probes_and_borders_are_kept_for_the_given_time():
    batches = (
        batch_of(FRAMES, n, n + 25, probes=(Probe(n, b""),), borders=WHOLE)
        for n in range(0, 200, 25)
    )
    reference = reference_of(*batches, keep_s=4.0)

    assert (reference.track.first, reference.track.end) == (100, 200)
    assert [probe.frame for probe in reference.probes(0, 150)] == [100, 125, 150]
    assert [probe.frame for probe in reference.probes(101, 149)] == [125]
    assert (reference.borders_near(50), reference.borders_near(100)) == (None, WHOLE)


@pytest.mark.parametrize(
    ("first", "after_break", "since_s"), [(25, False, 10.0), (26, False, 11.04), (25, True, 11.0)]
)
def test_a_missing_frame_or_a_break_starts_the_steady_time_again(first, after_break, since_s):
    frames = FRAMES.copy()
    frames["after_break"][first] = after_break
    reference = reference_of(batch_of(frames, 0, 25), batch_of(frames, first, 50))

    assert reference.steady_since_s == pytest.approx(since_s)


@pytest.mark.parametrize(("late_s", "until_s"), [(0.45, 111.45), (0.55, 111.0)])
def test_an_agent_that_has_fallen_behind_is_complete_only_to_its_last_frame(late_s, until_s):
    reference = reference_of(batch_of(FRAMES, 0, 26, late_s=late_s, clock_offset_s=100.0))

    assert (reference.seen_until_s, reference.complete_until_s) == pytest.approx((111.0, until_s))


def test_a_source_without_video_has_no_frames_to_wait_for():
    reference = reference_of(batch_of(FRAMES, 0, 26), Batch(2, 14.0, silent_since_s=11.0))
    assert (reference.silent, reference.ended, reference.complete_until_s) == (True, False, 14.0)

    reference.add(batch_of(FRAMES, 26, 200, seq=3, end=True))
    assert (reference.silent, reference.ended) == (False, True)


@pytest.mark.parametrize(
    ("frame", "borders"),
    [(24, None), (25, WHOLE), (56, WHOLE), (57, LETTERBOX), (68, LETTERBOX), (69, None)],
)
def test_borders_stand_for_the_second_before_them_and_a_quarter_second_after(frame, borders):
    reference = reference_of(
        batch_of(FRAMES, 0, 50, borders=WHOLE), batch_of(FRAMES, 50, 62, borders=LETTERBOX)
    )

    assert reference.borders_near(frame) == borders


@pytest.mark.parametrize(
    ("seen_s", "frame"), [(9.0, -25), (11.0, 25), (12.4, 49), (15.0, 50), (18.0, 125)]
)
def test_an_anchor_goes_by_arrival_and_beyond_the_kept_frames_by_the_frame_rate(seen_s, frame):
    stalled = FRAMES.copy()
    stalled["seen_s"][50:] += 3
    reference = reference_of(batch_of(stalled, 0, 100))

    assert reference.anchor_at(0.0, seen_s, 25.0) == anchor_at(frame)
    assert reference.anchor_at(2.0, seen_s, 25.0) == anchor_at(frame - 50)


@pytest.mark.parametrize(
    ("times_s", "first", "last"), [((11.0, 12.0), 25, 50), ((0.0, 99.0), 0, 100 + 75)]
)
def test_anchors_reach_from_the_first_frame_to_three_seconds_past_the_end(times_s, first, last):
    anchors = reference_of(batch_of(FRAMES, 0, 100)).anchors_between(0.0, *times_s, 25.0)

    assert list(anchors) == [anchor_at(frame) for frame in range(first, last + 1)]
