"""Which slices may be scored. The receiver's frames 10 to 14 show the source's slice 22."""

import pytest
from msgspec.structs import replace

from rrvqm.alignment.slice_check import ScorableFrames, Span
from rrvqm.extraction.mapping import HALF_FRAME
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.wire.messages import FrameMapping, Placement, Slice
from tests.support.signatures import VIDEO, anchor_at, scene, signatures_of

RIGHT = FrameMapping(0, 0, anchor_at(100), VIDEO.rate)
SKIPPED = replace(RIGHT, anchor=anchor_at(101))
ALL_FRAMES = (Span(0, 30, RIGHT, 1.0),)


def checked(spans=ALL_FRAMES, mapping=RIGHT, frames=(10, 14), kept=range(30)):
    track = SignatureTrack(30)
    track.put(kept.start, signatures_of(scene(30), seen_from_s=5.0)[kept])
    return ScorableFrames(tuple(spans)).check(Slice(22, b"", mapping, frames), track, 5)


@pytest.mark.parametrize("last", [14, 11], ids=["whole", "held picture"])
def test_a_slice_is_timed_at_its_last_slot_and_has_the_delay_of_its_own_frames(last):
    spans = Span(0, 10, SKIPPED, 0.96), Span(10, 15, RIGHT, 1.0), Span(15, 30, SKIPPED, 0.96)
    found = checked(spans, frames=(10, last))

    assert (found.time_s, found.seen_s, found.delay_s) == pytest.approx((0.56, 5.56, 1.0))


@pytest.mark.parametrize(
    ("difference", "scored"),
    [
        ({"id": 9, "start": 3}, True),
        ({"gain": 1.019}, True),
        ({"gain": 1.021}, False),
        ({"gain": 0.979}, False),
        ({"anchor": RIGHT.anchor - HALF_FRAME}, True),
        ({"anchor": RIGHT.anchor - HALF_FRAME - 1}, False),
        ({"anchor": anchor_at(99)}, False),
        ({"placement": Placement(shift_x=1)}, False),
        ({"placement": Placement(field=1)}, False),
    ],
    ids=str,
)
def test_the_mapping_used_must_give_the_same_pictures_as_the_right_one(difference, scored):
    assert (checked(mapping=replace(RIGHT, **difference)) is not None) == scored


@pytest.mark.parametrize(("frame", "scored"), [(14, False), (15, True)])
def test_a_slice_that_spans_a_change_of_delay_is_not_scored(frame, scored):
    spans = Span(0, frame, RIGHT, 1.0), Span(frame, 30, SKIPPED, 0.96)

    assert (checked(spans) is not None) == scored


@pytest.mark.parametrize(("frame", "scored"), [(9, True), (10, False), (14, False), (15, True)])
def test_one_frame_that_is_not_scorable_costs_only_its_own_slice(frame, scored):
    spans = Span(0, frame, RIGHT, 1.0), Span(frame + 1, 30, RIGHT, 1.0)

    assert (checked(spans) is not None) == scored


@pytest.mark.parametrize(
    "fault",
    [
        {"mapping": None},
        {"frames": None},
        {"frames": (14, 10)},
        {"frames": (10, 15)},
        {"kept": range(11, 30)},
        {"kept": range(14)},
    ],
    ids=str,
)
def test_a_slice_that_cannot_be_checked_or_names_wrong_frames_is_not_scored(fault):
    assert checked(**fault) is None


def test_spans_are_joined_only_if_they_touch_and_share_a_mapping():
    scorable, others = ScorableFrames(), (Span(11, 15, RIGHT, 1.1), Span(15, 20, SKIPPED, 1.1))
    for span in Span(0, 5, RIGHT, 1.0), Span(5, 10, RIGHT, 1.1), *others:
        scorable = scorable.with_span(span)

    assert scorable.spans == (Span(0, 10, RIGHT, 1.1), *others)
    assert (scorable.from_frame(9), scorable.from_frame(10).spans) == (scorable, others)
