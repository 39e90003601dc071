from fractions import Fraction

import numpy as np
import pytest

from rrvqm.media.live.playout_clock import PlayoutClock, StallDetector
from rrvqm.picture import Frame
from tests.rrvqm.media.checks import rising

TIMES = np.arange(1000) / 25


def lateness(arrivals, segment_s=None, read_late_until_s=0):
    """Each frame's due time less its media time. The first 16 come out together."""
    clock = PlayoutClock()
    clock.segment_s = segment_s
    arrivals = np.maximum.accumulate(arrivals)
    frames = [Frame(None, t, Fraction(25), seen_s=a) for t, a in zip(TIMES, arrivals, strict=True)]
    due = clock.schedule(frames[:16])
    for frame in frames[16:]:
        due += clock.schedule([frame], read_late=frame.seen_s < read_late_until_s)
    assert rising(due)
    return np.array(due) - TIMES


def test_jitter_and_a_hiccup_move_nothing():
    arrivals = TIMES + 5 + np.random.default_rng(0).uniform(-0.03, 0.03, len(TIMES))
    arrivals[300] += 0.7
    assert lateness(arrivals)[50:] == pytest.approx(5, abs=0.02)


@pytest.mark.parametrize("segment_s", [None, 1])
def test_the_burst_after_our_own_pause_moves_nothing(segment_s):
    arrivals = np.where((TIMES > 10) & (TIMES < 13), 13, TIMES)
    assert np.ptp(lateness(arrivals, segment_s)) > 1
    assert np.ptp(lateness(arrivals, segment_s, read_late_until_s=15)) == pytest.approx(0)


def test_nor_does_a_break_in_that_burst():
    clock = PlayoutClock()
    assert clock.schedule([Frame(None, 0, Fraction(25), seen_s=5)]) == [5]
    late = Frame(None, 4, Fraction(25), seen_s=17, after_break=True)
    assert clock.schedule([late], read_late=True) == [9]


def test_the_wait_for_the_probe_is_not_kept():
    assert lateness(np.maximum(TIMES + 5, 6.5))[170:] == pytest.approx(5)


@pytest.mark.parametrize("change_s", [0.8, -0.8])
def test_a_lasting_change_is_followed(change_s):
    found = lateness(TIMES + 5 + change_s * (TIMES >= 20))
    assert found[:480] == pytest.approx(5)
    assert found[625:] == pytest.approx(5 + change_s)


@pytest.mark.parametrize("speed", [1.5, 4, 1000])
def test_input_that_comes_too_fast_is_played_at_its_rate(speed):
    assert np.ptp(lateness(TIMES / speed)) == pytest.approx(0)


def test_segments_are_played_evenly():
    assert lateness(np.maximum(TIMES // 4 * 4 - 8, 0), segment_s=4) == pytest.approx(0)


def test_a_late_segment_delays_the_rest_once():
    found = lateness(TIMES // 4 * 4 + 1.5 * (TIMES // 4 == 5), segment_s=4)
    assert found[100:500] == pytest.approx(0)
    assert found[500:] == pytest.approx(1.5)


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
