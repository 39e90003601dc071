import pytest

from rrvqm.errors import InputError
from rrvqm.media import InputOptions, Recording
from tests.rrvqm.media.checks import assert_same_pictures, fifo_of, places
from tests.support.video import pictures, write_clip

SIZE = (96, 64)


@pytest.mark.parametrize("suffix", ["y4m", "ts", "mkv", "h264", "yuv"])
def test_a_pipe_is_spooled_for_a_second_pass(tmp_path, suffix):
    clip = pictures(150, *SIZE)
    options = InputOptions(size=SIZE if suffix == "yuv" else None)
    with Recording(fifo_of(write_clip(tmp_path / f"a.{suffix}", clip)), options) as recording:
        next(recording.frames(again=True))
        frames = list(recording.frames())
        assert_same_pictures(frames, clip)
        assert places(frames) == list(range(150))


def test_a_pipe_is_not_spooled_unasked(tmp_path, clip):
    with Recording(fifo_of(write_clip(tmp_path / "a.ts", clip))) as recording:
        assert_same_pictures(list(recording.frames()), clip)
        with pytest.raises(InputError, match="cannot be read again"):
            recording.frames()
