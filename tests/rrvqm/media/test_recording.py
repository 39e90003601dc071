import subprocess
import sys
from fractions import Fraction

import pytest

from rrvqm.media import InputOptions, Recording
from tests.rrvqm.media.checks import assert_same_pictures, places
from tests.support.sound import speech, write_with_sound
from tests.support.video import write_clip

SIZE = (96, 64)


@pytest.mark.parametrize("suffix", ["mp4", "y4m", "ts"])
def test_each_pass_starts_at_the_first_frame(tmp_path, clip, suffix):
    with Recording(str(write_clip(tmp_path / f"a.{suffix}", clip))) as recording:
        assert recording.frame_count == len(clip)
        assert not recording.rate_assumed
        next(recording.frames(again=True))
        assert_same_pictures(list(recording.frames()), clip)
        assert recording.stats().frames == len(clip)


@pytest.mark.parametrize("reader", ["Recording('-').frames()", "Player('-')"])
def test_standard_input(tmp_path, clip, reader):
    script = f"from rrvqm.media import *; print(sum(hasattr(f, 'picture') for f in {reader}))"
    command = [sys.executable, "-c", script]
    piped = write_clip(tmp_path / "a.ts", clip, 100).read_bytes()
    assert subprocess.check_output(command, input=piped) == b"40\n"
    with write_clip(tmp_path / "a.mp4", clip, 100).open("rb") as redirected:
        assert subprocess.check_output(command, stdin=redirected) == b"40\n"


def test_headerless_video_without_a_rate_says_so(tmp_path, clip):
    path = str(write_clip(tmp_path / "a.yuv", clip))
    with Recording(path, InputOptions(size=SIZE)) as recording:
        assert (recording.rate_assumed, recording.frame_count) == (True, 40)
        assert_same_pictures(list(recording.frames()), clip)
        assert "25 fps is assumed" in recording.stats().warnings[0]
    with Recording(path, InputOptions(size=SIZE, fps=Fraction(50))) as recording:
        assert not recording.rate_assumed
        assert list(recording.frames())[-1].time_s == 39 / 50


def test_a_raw_stream_without_a_rate_says_so(tmp_path, clip):
    options = {"x265-params": "log-level=none:vui-timing-info=0"}
    path = write_clip(tmp_path / "a.hevc", clip, 30, codec="libx265", options=options)
    with Recording(str(path)) as recording:
        assert recording.rate_assumed
        assert places(list(recording.frames())) == list(range(len(clip)))


def test_a_raw_stream_has_the_rate_in_its_own_header(test_video):
    with Recording(str(test_video / "sources/flower.264")) as recording:
        assert (next(recording.frames()).fps, recording.rate_assumed) == (30, False)


def test_the_bit_rate_is_the_videos(tmp_path, clip):
    with Recording(str(write_clip(tmp_path / "a.y4m", clip))) as recording:
        list(recording.frames())
        assert recording.stats().bitrate_bps == pytest.approx(96 * 64 * 12 * 25)


def test_a_pass_without_sound_decodes_none_and_leaves_it_for_the_next(tmp_path):
    path = write_with_sound(tmp_path / "a.mkv", None, speech(1))
    with Recording(str(path), InputOptions(audio="auto")) as recording:
        assert {frame.sound for frame in recording.frames(again=True, sound=False)} == {None}
        assert recording.stats().audio == ""
        assert any(frame.sound.pieces for frame in recording.frames())
