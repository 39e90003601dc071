"""Each frame is a flat picture, whose level tells it from the others."""

from dataclasses import replace

import pytest

from rrvqm.geometry import Region, VideoFormat
from rrvqm.taps import SourceTap
from rrvqm.wire.codec import decode_from_agent, encode
from rrvqm.wire.packing import timed_signatures
from tests.rrvqm.extraction.grey import grey, levels
from tests.support.impairments import frames_of

FRAMES = frames_of([grey(20 + number) for number in range(200)])


def tapped(frames):
    tap = SourceTap(VideoFormat(48, 32, (25, 1)))
    for frame in frames:
        tap.push(frame)
    return tap


def later(frames, by_s):
    return [replace(frame, time_s=frame.time_s + by_s) for frame in frames]


def runs(batch):
    return [(packed.first, packed.count) for packed in batch.signatures]


def test_a_batch_holds_what_was_measured_since_the_last():
    tap = tapped(later(FRAMES[:12], 1000.0))
    batch, slices = tap.batch(5.0)

    assert (batch.seq, batch.made_s, batch.borders) == (1, 5.0, Region(1, 1, 31, 47))
    assert runs(batch) == [(0, 12)]
    assert timed_signatures(batch)[0]["time_s"] == pytest.approx([n / 25 for n in range(12)])
    assert [probe.frame for probe in batch.probes] == [1, 10]
    assert [levels(piece) for piece in slices] == [[20, 21, 22, 23, 24], [25, 26, 27, 28, 29]]

    empty, slices = tap.batch(5.2)
    assert (empty.seq, runs(empty), empty.probes, empty.borders, slices) == (2, [], (), None, [])


def test_a_missing_frame_keeps_its_number_and_repeats_the_picture_before():
    batch, (piece,) = tapped(FRAMES[:2] + FRAMES[4:5]).batch(0.0)
    (signatures,) = timed_signatures(batch)
    assert signatures["peak"].tolist() == levels(piece) == [20, 21, 21, 21, 24]
    assert signatures["seen_s"] == pytest.approx([0, 0.04, 0.08, 0.12, 0.16])


def test_a_frame_in_a_slot_that_is_already_filled_is_ignored():
    batch, _ = tapped([FRAMES[0], replace(FRAMES[9], time_s=0.01), FRAMES[1]]).batch(0.0)
    assert timed_signatures(batch)[0]["peak"].tolist() == [20, 21]


@pytest.mark.parametrize(("resumes", "after_break"), [(10, True), (150, False)])
def test_a_break_or_a_long_gap_is_not_filled(resumes, after_break):
    batch, _ = tapped([*FRAMES[:3], replace(FRAMES[resumes], after_break=after_break)]).batch(0.0)
    assert runs(batch) == [(0, 3), (resumes, 1)]


def test_a_jump_of_an_hour_skips_only_thirty_seconds_of_frame_numbers():
    batch, _ = tapped(FRAMES[:3] + later(FRAMES[3:6], 3600.0)).batch(0.0)
    assert runs(batch) == [(0, 3), (3 + 30 * 25, 3)]


@pytest.mark.parametrize("stride", [1, 100, 150])
def test_batches_taken_when_the_tap_is_full_are_within_the_protocols_limits(stride):
    """Frames come one after another, with gaps that are filled, and with gaps that are not."""
    tap = tapped([])
    batch = None
    for number in range(130):
        tap.push(replace(FRAMES[0], time_s=number * stride / 25))
        if tap.is_full:
            batch, _ = tap.batch(0.0)
            assert decode_from_agent(encode(batch)) == batch and not tap.has_pending_slices
    assert batch.seq >= 2


def test_slices_that_do_not_fit_a_batch_wait_for_the_next():
    tap = tapped(FRAMES + later(FRAMES[:50], 8.0))
    assert len(tap.batch(0.0)[1]) == 48 and tap.has_pending_slices
    assert [piece.index for piece in tap.batch(0.0)[1]] == [48, 49]
    assert not tap.has_pending_slices


def test_the_stream_is_named_when_it_changes_and_every_25_batches():
    tap, named = tapped([]), {}
    for number, frame in enumerate(FRAMES[:30]):
        tap.push(replace(frame, stream="h264" if number < 9 else "hevc"))
        batch, _ = tap.batch(0.0)
        if batch.stream:
            named[batch.seq] = batch.stream
    assert named == {1: "h264", 10: "hevc", 25: "hevc"}
