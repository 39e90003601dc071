"""Aligning whole recordings."""

import numpy as np
import pytest

import rrvqm
from benchmarks.calibration import trial
from rrvqm.errors import AlignmentError, InputError
from rrvqm.picture import Picture
from tests.support.impairments import black, compressed, shifted
from tests.support.video import pictures


@pytest.fixture(scope="module")
def film():
    """80 s at 25 fps."""
    return pictures(2000, seed=8)


def compare(reference, processed, *, calibrate=True, profile="exact", threads=1, fps=25):
    videos = rrvqm.DecodedVideo(reference, fps), rrvqm.DecodedVideo(processed, fps)
    calibration = "auto" if calibrate else "none"
    result = rrvqm.compare(*videos, calibration=calibration, profile=profile, threads=threads)
    return result.to_dict()


@pytest.mark.parametrize("case", range(8))
def test_a_part_of_the_sweep_is_exact(film, case):
    result = trial(film[:200], 25, np.random.default_rng(case))

    assert result.exact and not result.events, result.settings


@pytest.mark.parametrize("calibrate", [True, False])
@pytest.mark.parametrize("profile", ["exact", "full", "compact"])
@pytest.mark.parametrize("kind", ["moving", "brief", "still", "flat", "tiny"])
def test_a_video_against_itself_scores_zero(film, kind, profile, calibrate):
    clip = {
        "moving": film[:75],
        "brief": film[:5],
        "still": film[:1] * 75,
        "flat": [black(film[0])] * 75,
        "tiny": pictures(50, 21, 20),
    }[kind]
    result = compare(clip, clip, calibrate=calibrate, profile=profile)

    assert (result["vqm"], result["coverage"], result["events"]) == (0, 1, [])
    assert result["source_frames"] == [0, len(clip)]
    assert result["calibration"]["delay_frames"] == 0


def test_the_processed_video_may_start_a_minute_into_the_reference(film):
    result = compare(film, [shifted(picture, 6, -4) for picture in film[1495:1570]])

    assert (result["calibration"]["delay_frames"], result["calibration"]["shift_x"]) == (-1495, 6)
    assert (result["source_frames"], result["vqm"]) == ([1500, 1570], 0)


@pytest.mark.parametrize("lead_in", ["programme", "black", "first frame"])
def test_the_processed_video_may_be_a_minute_late(film, lead_in):
    before = {
        "programme": film[:1490],
        "black": [black(film[0])] * 1490,
        "first frame": [film[1490]] * 1490,
    }
    result = compare(film[1490:1640], before[lead_in] + film[1490:1700])

    assert (result["calibration"]["delay_frames"], result["events"]) == (1490, [])
    assert (result["source_frames"], result["vqm"], result["coverage"]) == ([0, 150], 0, 1)


def test_a_still_opening_is_scored_by_the_lock_that_motion_later_gives(film):
    clip = film[:1] * 150 + film[:100]
    result = compare(clip, compressed(clip[7:]))

    assert (result["calibration"]["delay_frames"], result["calibration"]["uncertain"]) == (
        -7,
        False,
    )
    assert (result["source_frames"], result["coverage"]) == ([10, 250], 1)


@pytest.mark.parametrize("threads", [1, 3])
def test_a_long_skip_and_a_long_stall_are_followed(film, threads):
    shown = film[:150] + film[650:800] + film[799:800] * 250 + film[800:950]
    result = compare(film[:1100], shown, threads=threads)

    assert [(e["type"], e["start"], e["end"]) for e in result["events"]] == [
        ("delay_changed", 6, 6),
        ("freeze", 12, 22),
        ("delay_changed", 22, 22),
    ]
    assert result["timeline"][7]["vqm"] == 0 and result["timeline"][15]["vqm"] > 0.3
    assert result["timeline"][-1]["source_frames"][1] == 950
    assert result["coverage"] > 0.95


def test_another_programme_in_the_middle_is_left_out_and_lowers_coverage(film):
    other = [Picture(p.y[::-1].copy(), p.cb, p.cr) for p in film[1000:1150]]
    result = compare(film[:450], film[:150] + other + film[300:450])

    assert [event["type"] for event in result["events"]] == ["content_mismatch"]
    assert result["vqm"] == 0
    assert result["coverage"] == pytest.approx(2 / 3, abs=0.05)


def test_blur_that_hides_the_shift_leaves_it_alone(film):
    def blurred(picture):
        luma = picture.y.astype(np.float32)
        for axis in 0, 1, 0, 1:
            luma = sum(np.roll(luma, step, axis) for step in range(-5, 6)) / 11
        return Picture(luma.round().astype(np.uint8), picture.cb, picture.cr)

    result = compare(film[:250], [blurred(picture) for picture in film[:250]])

    assert (result["calibration"]["shift_x"], result["calibration"]["shift_y"]) == (0, 0)
    assert (result["coverage"], result["events"]) == (1, [])


def test_threads_change_nothing(film):
    shown = compressed(film[3:150])

    assert compare(film[:150], shown, threads=4) == compare(film[:150], shown)


def test_videos_that_do_not_match_have_no_score(film):
    with pytest.raises(AlignmentError, match="does not match"):
        compare(film[:150], pictures(150, seed=9))


@pytest.mark.parametrize("calibrate", [True, False])
def test_less_than_a_slice_is_refused(film, calibrate):
    for pair in (film[:4], film[:50]), (film[:50], film[:4]):
        with pytest.raises(InputError, match="4 of the 5 frames"):
            compare(*pair, calibrate=calibrate)
