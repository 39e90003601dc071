"""What is kept of a destination's batches."""

import pytest

from rrvqm.alignment.inputs import ReceivedFrames
from rrvqm.errors import WireError
from rrvqm.wire.messages import Batch, InputStats, Placement, Slice
from rrvqm.wire.packing import timed_signatures
from tests.support.batches import batch_of
from tests.support.signatures import scene, signatures_of

FRAMES = signatures_of(scene(201), seen_from_s=10.0)


def received_of(*batches):
    received = ReceivedFrames()
    for batch in batches:
        received.add(batch, timed_signatures(batch))
    return received


@pytest.mark.parametrize(("first", "kept_from"), [(50, 0), (51, 51)])
def test_frames_before_a_hole_are_dropped(first, kept_from):
    track = received_of(batch_of(FRAMES, 0, 50), batch_of(FRAMES, first, 60)).track

    assert (track.first, track.end) == (kept_from, 60)


def test_held_frames_may_come_again_under_a_new_placement():
    shifted, retaken = Placement(2, 0), signatures_of(scene(70, seed=5), seen_from_s=10.0)
    again = (batch_of(retaken, *frames, placement=shifted) for frames in ((30, 50), (50, 70)))
    received = received_of(batch_of(FRAMES, 0, 50), *again)

    assert (received.placement, received.placed_from) == (shifted, 30)
    assert received.track.signatures["thumbnail"][29:31, 0] == pytest.approx(
        [FRAMES["thumbnail"][29, 0], retaken["thumbnail"][30, 0]], abs=0.05
    )


def test_frames_or_timestamps_that_go_back_are_refused():
    earlier = FRAMES.copy()
    earlier["time_s"] -= 0.05

    with pytest.raises(WireError, match="signature of frame 30 is out of order"):
        received_of(batch_of(FRAMES, 0, 50), batch_of(FRAMES, 30, 49))
    with pytest.raises(WireError, match="timestamp of frame 50 is out of order"):
        received_of(batch_of(FRAMES, 0, 50), batch_of(earlier, 50, 60))


@pytest.mark.parametrize(
    ("fields", "until"),
    [
        ({}, 20),
        ({"cut_until": 30}, 30),
        ({"cut_until": 99}, 50),
        ({"slices": (Slice(6, b"", frames=(30, 34)),)}, 35),
        ({"silent_since_s": 12.0}, 50),
        ({"end": True}, 50),
    ],
)
def test_frames_can_be_decided_once_they_are_cut_or_no_more_will_come(fields, until):
    received = received_of(batch_of(FRAMES, 0, 50, cut_until=20), Batch(2, 13.0, **fields))

    assert received.decidable_until == until


@pytest.mark.parametrize(
    ("made_s", "total", "damaged"), [(13.9, 3, True), (14.1, 3, False), (14.1, 4, True)]
)
def test_the_picture_may_be_damaged_for_four_seconds_after_a_corrupt_packet(made_s, total, damaged):
    received = received_of(
        Batch(1, 10.0, stats=InputStats(corrupt_packets=3)),
        Batch(2, made_s, stats=InputStats(corrupt_packets=total)),
    )

    assert received.damaged == damaged


@pytest.mark.parametrize(("frame", "first"), [(50, 49), (190, 125)])
def test_forgetting_keeps_the_frame_before_and_the_last_three_seconds(frame, first):
    received = received_of(batch_of(FRAMES, 0, 201))
    received.forget_before(frame)

    assert received.track.first == first
    assert [received.seen_s(n) for n in (0, 150, 999)] == pytest.approx([10 + first / 25, 16, 18])
