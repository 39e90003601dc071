from fractions import Fraction

import numpy as np
import pytest

from rrvqm.media.live.stall_detector import StallDetector
from rrvqm.picture import Frame

NUMBERS = np.arange(300)


def gaps(arrivals, numbers=NUMBERS):
    """The lengths, in frames, of the gaps that come out."""
    detector, shown = StallDetector(), []
    for number, seen_s in zip(numbers, np.maximum.accumulate(arrivals), strict=True):
        shown += detector.add([Frame(None, number / 25, Fraction(25), seen_s=seen_s)])
    assert len(shown) == len(numbers)
    steps = np.round(np.diff([frame.time_s for frame in shown]) * 25, 6)
    return (steps[steps != 1] - 1).tolist()


@pytest.mark.parametrize("frames", [13, 25, 45])
def test_a_pause_that_is_never_made_up_is_a_gap(frames):
    jitter = np.random.default_rng(0).uniform(0, 0.015, len(NUMBERS))
    assert gaps((NUMBERS + frames * (NUMBERS >= 100)) / 25 + jitter) == [frames]


def test_a_pause_and_a_burst_are_jitter():
    assert gaps(NUMBERS / 25 + 1.5 * (NUMBERS == 100)) == []


def test_regular_bursts_are_no_stall():
    assert gaps(NUMBERS // 25) == []


def test_slow_key_frames_are_no_stall():
    assert gaps(NUMBERS / 25 + 0.5 * (1 - NUMBERS % 100 / 100)) == []


def test_lost_frames_are_not_counted_twice():
    kept = np.delete(NUMBERS, range(100, 130))
    assert gaps(kept / 25, kept) == [30]
