"""Unless a test needs detail, frame `n` is a flat picture of level `n`."""

from fractions import Fraction

import pytest
from msgspec.structs import replace

from rrvqm.errors import WireError
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.probe import pick_points
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Frame
from rrvqm.taps import HOLD_S, UNLOCKED_HOLD_S, DestinationTap
from rrvqm.wire.messages import Follow, FrameMapping, Guidance, Placement, Probe, Search
from rrvqm.wire.packing import pack_points, timed_signatures, unpack_matches
from rrvqm.wire.spec import FeatureSpec
from tests.rrvqm.extraction.grey import grey, levels
from tests.support.impairments import frames_of, reframed, shifted
from tests.support.video import pictures

VIDEO = VideoFormat(48, 32, (25, 1))
DETAILED = VideoFormat(176, 144, (25, 1))
FRAMES = frames_of([grey(number) for number in range(120)])
MAPPING = FrameMapping(1, 0, HALF_FRAME, (25, 1))


def following(frames, video=VIDEO, **settings):
    tap = DestinationTap(**settings)
    tap.receive(Follow("run", FeatureSpec(video)))
    for frame in frames:
        tap.push(frame)
    return tap


def released(tap, now_s=1000.0):
    tap.release(now_s)
    return tap.batch(now_s)[1]


def runs(tap):
    return [(packed.first, packed.count) for packed in tap.batch(0.0)[0].signatures]


def test_before_it_follows_a_source_it_reports_only_its_format():
    tap = DestinationTap()
    tap.push(FRAMES[0])
    batch, slices = tap.batch(0.0)
    assert (batch.format, batch.source_run, batch.signatures, slices) == (VIDEO, None, (), [])


@pytest.mark.parametrize("lead_s", [None, 0.5])
def test_signatures_go_at_once_and_slices_after_the_hold(lead_s):
    tap = following(FRAMES[:10])
    tap.receive(Guidance("run", (MAPPING,), lead_s=lead_s))
    due_s = FRAMES[4].seen_s + HOLD_S + (lead_s or 0)

    assert runs(tap) == [(0, 10)]
    assert released(tap, due_s - 0.01) == []
    assert [levels(piece) for piece in released(tap, due_s + 0.01)] == [[0, 1, 2, 3, 4]]


def test_without_a_mapping_frames_are_held_longer_and_then_dropped():
    tap = following(FRAMES[:20])
    assert released(tap, FRAMES[6].seen_s + UNLOCKED_HOLD_S + 0.01) == []
    assert tap.batch(0.0)[0].cut_until == 7
    tap.receive(Guidance("run", (MAPPING,)))
    assert [piece.frames for piece in released(tap)] == [(9, 14), (14, 19)]


def test_frames_are_released_early_to_keep_within_the_memory_limit():
    tap = following(FRAMES[:20], hold_bytes=6 * FRAMES[0].picture.nbytes)
    assert tap.batch(0.0)[0].cut_until == 14


@pytest.mark.parametrize("spacing_s", [1 / 120, 0.0], ids=["on time", "all at once"])
def test_the_memory_follows_from_the_video_and_is_bounded(spacing_s):
    picture, count = pictures(1, 1920, 1080)[0], 240
    tap = following([], VideoFormat(1920, 1080, (120, 1)))
    for number in range(count):
        tap.push(Frame(picture, number / 120, Fraction(120), seen_s=number * spacing_s))
    assert HOLD_S < (count - tap.batch(0.0)[0].cut_until) / 120 < 1.5 * HOLD_S


def test_each_frame_is_sliced_under_the_mapping_that_covers_it():
    tap, skipped = following(FRAMES[:20]), FrameMapping(1, 7, HALF_FRAME + 10 * ONE_FRAME, (25, 1))
    tap.receive(Guidance("run", (MAPPING, skipped)))
    found = [(piece.index, levels(piece)[0], piece.mapping) for piece in released(tap)]
    assert found == [(0, 0, MAPPING), (4, 10, skipped), (5, 15, skipped)]


@pytest.mark.parametrize(
    ("guidance", "slices"),
    [(Guidance("run"), 2), (Guidance("run", ()), 0), (Guidance("other", ()), 2)],
)
def test_mappings_last_until_guidance_for_this_run_replaces_them(guidance, slices):
    tap = following(FRAMES[:10])
    tap.receive(Guidance("run", (MAPPING,)))
    tap.receive(guidance)
    assert len(released(tap)) == slices


def test_no_slice_uses_a_frame_before_an_earlier_batchs_cut_until():
    tap, promised, count = following([]), 0, 0
    tap.receive(Guidance("run", (MAPPING,)))
    for frame in FRAMES:
        tap.push(frame)
        batch, slices = tap.batch(frame.seen_s)
        assert all(piece.frames[0] >= promised for piece in slices)
        promised, count = batch.cut_until, count + len(slices)
    assert (promised, count) == (84, 17)


def test_a_slower_and_larger_video_is_brought_to_the_sources_format_to_its_end():
    tap = following(frames_of([grey(50, 96, 64), grey(60, 96, 64)], fps=10))
    tap.receive(Guidance("run", (MAPPING,)))
    tap.finish()
    batch, (piece,) = tap.batch(0.0)
    assert batch.format == VideoFormat(96, 64, (10, 1))
    assert levels(piece) == [50, 50, 50, 60, 60] and piece.pictures[0].y.shape == (32, 48)


def test_a_new_placement_sends_the_held_frames_signatures_again():
    clip, placement = pictures(6), Placement(7, -3)
    tap = following(frames_of([shifted(picture, 7, -3) for picture in clip]), DETAILED)
    tap.batch(0.0)
    tap.receive(Guidance("run", placement=placement))
    (batch, _), (unshifted, _) = tap.batch(0.0), following(frames_of(clip), DETAILED).batch(0.0)

    assert [packed.placement for packed in batch.signatures] == [placement]
    assert (timed_signatures(batch)[0] == timed_signatures(unshifted)[0]).all()
    tap.receive(Guidance("run", placement=placement))
    assert runs(tap) == []


def test_reframed_video_is_woven_back_into_the_sources_frames():
    clip = pictures(11)
    tap = following(frames_of(reframed(clip)), replace(DETAILED, interlaced=True))
    late = FrameMapping(1, 0, HALF_FRAME - ONE_FRAME, (25, 1), Placement(0, 1, field=1))
    tap.receive(Guidance("run", (late,)))
    woven = [picture for piece in released(tap) for picture in piece.pictures]
    for picture, original in zip(woven, clip[:10], strict=True):
        assert (picture.y[1:] == original.y[:-1]).all()


def test_searches_are_answered_once_and_only_from_held_frames():
    clip = pictures(6)
    tap = following(frames_of([shifted(picture, 7, -3) for picture in clip]), DETAILED)
    probe = Probe(53, pack_points(pick_points(clip[3], clip[2], DETAILED, 0)))
    tap.receive(Guidance("run", searches=(Search(probe, 0, 5), Search(probe, 10, 20))))

    (finding,) = tap.batch(0.0)[0].findings
    best = unpack_matches(finding.data).best[0]
    assert (finding.frame, best.frame, best.placement) == (53, 3, Placement(7, -3))
    assert tap.batch(0.0)[0].findings == ()


def test_a_malformed_probe_is_refused():
    with pytest.raises(WireError, match="a probe has 5 bytes"):
        following([]).receive(Guidance("run", searches=(Search(Probe(0, b"short"), 0, 5),)))


@pytest.mark.parametrize(("video", "resent"), [(VIDEO, [(0, 10)]), (DETAILED, [])])
def test_a_new_run_forgets_the_mappings_and_keeps_frames_of_its_format(video, resent):
    tap = following(FRAMES[:10])
    tap.receive(Guidance("run", (MAPPING,)))
    tap.batch(0.0)
    tap.receive(Follow("next", FeatureSpec(video)))
    assert runs(tap) == resent
    assert released(tap) == []


def test_it_never_goes_back_to_a_run_that_it_has_left():
    tap = following([])
    for run in "next", "run":
        tap.receive(Follow(run, FeatureSpec(VIDEO)))
    assert tap.batch(0.0)[0].source_run == "next"
