from fractions import Fraction

import pytest

from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Recording
from tests.rrvqm.media.checks import assert_same_pictures, fifo_of
from tests.support.video import read_frames, write_clip

SIZE = (96, 64)


def test_a_length_that_does_not_divide_is_reported(tmp_path, clip):
    path = write_clip(tmp_path / "a.yuv", clip)
    with pytest.raises(InputError, match=r"do not divide into frames of 96x66 yuv420p.*--size"):
        read_frames(path, size=(96, 66))
    path.write_bytes(path.read_bytes()[:-100])
    with Recording(fifo_of(path), InputOptions(size=SIZE, fps=Fraction(25))) as recording:
        assert_same_pictures(list(recording.frames()), clip[:-1])
        assert "truncated" in recording.stats().warnings[0]


@pytest.mark.parametrize("name", ["a.mkv", "a.y4m", "a.h264", "a.ts", "a.avi"])
def test_an_input_with_a_header_ignores_size(tmp_path, clip, name):
    path = write_clip(tmp_path / name, clip)
    assert_same_pictures(read_frames(path, size=(32, 32)), clip)
    assert_same_pictures(read_frames(fifo_of(path), size=(32, 32)), clip)
