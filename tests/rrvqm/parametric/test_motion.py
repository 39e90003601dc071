import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from rrvqm.errors import InputError
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.parametric.motion import SEARCH_RANGE, LiveMotion, clip_sad, frame_sad, sampled_sad
from rrvqm.picture import Picture
from tests.support.video import pictures

FIELD = np.random.default_rng(0).integers(16, 236, (200, 240), np.uint8)
shifts = st.integers(-SEARCH_RANGE, SEARCH_RANGE)


def grey(luma, **levels):
    return Picture(luma, luma, luma, **levels)


def view(down=0, right=0):
    return grey(FIELD[20 + down : 164 + down, 20 + right : 196 + right])


def plain_sad(previous, current):
    previous, current = previous.astype(float), current.astype(float)
    best = []
    for top in range(16, previous.shape[0] - 23, 8):
        for left in range(16, previous.shape[1] - 23, 8):
            window = current[top - 16 : top + 24, left - 16 : left + 24]
            block = previous[top : top + 8, left : left + 8]
            best.append(np.abs(sliding_window_view(window, (8, 8)) - block).sum((2, 3)).min())
    return np.mean(best) / 64


@given(shifts, shifts)
def test_a_whole_pixel_pan_inside_the_range_is_zero(down, right):
    assert frame_sad(view(), view(down, right)) == 0
    assert sampled_sad(view(), view(down, right), seed=7) == 0


@pytest.mark.parametrize("shift", [(17, 0), (-17, 0), (0, 17), (0, -17)])
def test_a_pan_past_the_range_is_not(shift):
    assert frame_sad(view(), view(*shift)) > 40


@given(st.integers(40, 70), st.integers(40, 70), st.integers(0, 99))
def test_the_kernel_agrees_with_the_definition(height, width, seed):
    previous, current = np.random.default_rng(seed).integers(0, 256, (2, height, width), np.uint8)
    assert frame_sad(grey(previous), grey(current)) == pytest.approx(plain_sad(previous, current))


@pytest.mark.parametrize("depth", [8, 10, 12, 16])
def test_black_to_white_is_219_at_any_depth_and_range(depth):
    def flat(value, full_range):
        luma = np.full((48, 48), value, np.uint8 if depth == 8 else np.uint16)
        return grey(luma, depth=depth, full_range=full_range)

    assert frame_sad(flat(16 << depth - 8, False), flat(235 << depth - 8, False)) == 219
    assert frame_sad(flat(0, True), flat(2**depth - 1, True)) == pytest.approx(219, rel=1e-3)


def test_samples_average_to_the_whole_frame():
    previous, current = pictures(2, 640, 360)
    whole = frame_sad(previous, current)
    samples = [sampled_sad(previous, current, seed) for seed in range(40)]
    assert len(set(samples)) > 30
    assert np.mean(samples) == pytest.approx(whole, rel=0.05)
    assert clip_sad([previous, current]) == pytest.approx(whole, rel=0.1)


def test_a_clip_skips_a_change_of_size():
    small = grey(FIELD[:64, :64])
    assert clip_sad([view(), view(1, 1), small, small]) == 0


def test_too_little_to_match_is_refused():
    tiny = grey(FIELD[:39, :64])
    for attempt in (lambda: frame_sad(tiny, tiny), lambda: clip_sad([view()])):
        with pytest.raises(InputError, match="40x40"):
            attempt()


def add(motion, index, previous, shown):
    motion.add(SliceFrames(index, tuple(shown), previous, None, (0, len(shown) - 1)))


def test_video_with_every_frame_shown_twice_has_half_the_motion():
    first, _, _, second = pictures(4, 64, 64)
    motion = LiveMotion()
    for index in (2, 3):
        add(motion, index, first, [second, second])
    assert motion.sad == pytest.approx(frame_sad(first, second) / 2)
    assert motion.sad > 0


def test_there_is_no_measure_before_a_pair_of_frames():
    motion = LiveMotion()
    add(motion, 0, None, pictures(2, 64, 64))
    assert motion.sad is None
