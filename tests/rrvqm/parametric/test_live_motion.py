import pytest

from rrvqm.extraction.slicer import SliceFrames
from rrvqm.parametric.live_motion import LiveMotion
from rrvqm.parametric.motion import frame_sad
from tests.support.video import pictures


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
