"""A stream that an unsteady clock has stamped, read as a file and as a live input is."""

from fractions import Fraction

import numpy as np
import pytest

from rrvqm.media import Player, Recording
from tests.rrvqm.media.checks import fifo_of, has_frames, only_frames, places, play
from tests.support.video import pictures, read_frames, write_clip


def stamped(path, drift):
    times = np.cumsum([0] + [1 + drift] * 40 + [1 + drift / 10] * 49) / 25
    return write_clip(path, pictures(90, 64, 48), times=times)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts"])
@pytest.mark.parametrize("drift", [-0.025, 0.02])
def test_a_file_keeps_its_rate_and_every_frame_its_place(tmp_path, suffix, drift):
    with Recording(str(stamped(tmp_path / f"a.{suffix}", drift))) as recording:
        frames = list(recording.frames())

        assert {frame.fps for frame in frames} == {25}
        assert (places(frames), recording.stats().warnings) == (list(range(90)), ())


@pytest.mark.realtime
def test_a_live_input_does_too(tmp_path):
    pipe = fifo_of(stamped(tmp_path / "a.ts", -0.025))
    with Player(pipe) as player:
        frames = only_frames(play(player, has_frames(70)))

    assert {frame.fps for frame in frames} == {25}
    assert places(frames) == list(range(70))


def test_fps_says_that_an_odd_rate_is_real_and_leaves_its_sound_in(tmp_path):
    path = write_clip(tmp_path / "a.mkv", pictures(40, 64, 48), times=np.arange(40) / 24.5)
    frames = read_frames(path, fps=Fraction("24.5"), audio="auto")

    assert (places(frames), frames[-1].fps) == (list(range(40)), 24.5)
    assert frames[-1].sound is not None
