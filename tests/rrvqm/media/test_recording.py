import os
import subprocess
import sys
import wave
from fractions import Fraction

import numpy as np
import pytest

from rrvqm.errors import InputError, SettingError
from rrvqm.media import InputOptions, Player, Recording, redact
from tests.rrvqm.media.checks import assert_same_pictures, fifo_of, places
from tests.support.video import pictures, read_frames, write_clip

SIZE = (96, 64)


@pytest.mark.parametrize("suffix", ["mp4", "y4m", "ts"])
def test_each_pass_starts_at_the_first_frame(tmp_path, clip, suffix):
    with Recording(str(write_clip(tmp_path / f"a.{suffix}", clip))) as recording:
        assert recording.frame_count == len(clip)
        assert not recording.rate_assumed
        next(recording.frames(again=True))
        assert_same_pictures(list(recording.frames()), clip)
        assert recording.stats().frames == len(clip)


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


@pytest.mark.parametrize("reader", ["Recording('-').frames()", "Player('-')"])
def test_standard_input(tmp_path, clip, reader):
    script = f"from rrvqm.media import *; print(sum(hasattr(f, 'picture') for f in {reader}))"
    command = [sys.executable, "-c", script]
    piped = write_clip(tmp_path / "a.ts", clip, 100).read_bytes()
    assert subprocess.check_output(command, input=piped) == b"40\n"
    with write_clip(tmp_path / "a.mp4", clip, 100).open("rb") as redirected:
        assert subprocess.check_output(command, stdin=redirected) == b"40\n"


def test_an_mp4_that_needs_seeking_is_named_in_a_pipe(tmp_path):
    fifo = fifo_of(write_clip(tmp_path / "a.mp4", pictures(100, 352, 288)))
    with pytest.raises(InputError, match="MP4 cannot be read from a pipe"):
        read_frames(fifo)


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


@pytest.mark.parametrize("name", ["12:30 take 1.mp4", "é%d#?.ts", "concat:x.mkv", "NO SUFFIX"])
def test_a_name_is_only_a_name(tmp_path, clip, name, monkeypatch):
    write_clip(tmp_path / f"a{os.path.splitext(name)[1] or '.mp4'}", clip).rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert_same_pictures(read_frames(name), clip)


def test_a_raw_stream_has_the_rate_in_its_own_header(test_video):
    with Recording(str(test_video / "sources/flower.264")) as recording:
        assert (next(recording.frames()).fps, recording.rate_assumed) == (30, False)


def test_the_bit_rate_is_the_videos(tmp_path, clip):
    with Recording(str(write_clip(tmp_path / "a.y4m", clip))) as recording:
        list(recording.frames())
        assert recording.stats().bitrate_bps == pytest.approx(96 * 64 * 12 * 25)


@pytest.fixture
def unusable(tmp_path, clip, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    (tmp_path / "empty.mp4").touch()
    (tmp_path / "notes.txt").write_text("Not a video.\n" * 500)
    (tmp_path / "noise.bin").write_bytes(np.random.default_rng(0).bytes(20_000))
    (tmp_path / "huge.y4m").write_bytes(b"YUV4MPEG2 W9000 H16 F25:1\nFRAME\n" + bytes(216_000))
    (tmp_path / "header.y4m").write_bytes(b"YUV4MPEG2 W64 H64 F25:1\n")
    with wave.open("sound.wav", "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(8000))
    whole = write_clip(tmp_path / "cut.mp4", clip)
    whole.write_bytes(whole.read_bytes()[:9000])
    write_clip(tmp_path / "bare.yuv", clip[:2])
    write_clip(tmp_path / "fast.mp4", clip[:8], 1000)
    write_clip(tmp_path / "fast.y4m", clip[:8], 1000)


@pytest.mark.parametrize("read", [read_frames, lambda url: list(Player(url))])
@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("missing.mp4", "no such file"),
        ("folder", "is a directory"),
        ("empty.mp4", "is empty"),
        ("notes.txt", "not a video"),
        ("noise.bin", "not a video"),
        ("sound.wav", "no video stream"),
        ("cut.mp4", "truncated"),
        ("bare.yuv", "needs --size"),
        ("huge.y4m", "limit of 8192"),
        ("header.y4m", "no frame can be decoded"),
        ("fast.mp4", "1000 fps is outside 1 to 240"),
        ("fast.y4m", "1000 fps is outside 1 to 240"),
        ("srt://127.0.0.1:9", "srt protocol is not built in"),
    ],
)
def test_an_unusable_input_gets_one_line(unusable, read, url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(url)
    assert str(caught.value).startswith(f"{url}: ")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("bad", [{"fps": Fraction(0)}, {"size": (0, 9)}, {"pixel_format": "x"}])
def test_impossible_options_are_refused(bad):
    with pytest.raises(SettingError):
        InputOptions(**bad)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("take@1?.mp4", "take@1?.mp4"),
        ("udp://@239.1.1.1:5000?localaddr=127.0.0.1", "udp://@239.1.1.1:5000?localaddr=127.0.0.1"),
        ("rtsp://admin:secret@cam:554/main", "rtsp://admin:***@cam:554/main"),
        ("rtsp://admin:s@c/r?t#@cam/main", "rtsp://admin:***@cam/main"),
        ("rtsp://cam/user=a&password=secret&ch=1", "rtsp://cam/user=a&password=***&ch=1"),
        ("https://secret@cdn/a.m3u8?token=secret&secret", "https://***@cdn/a.m3u8?token=***&***"),
        ("rtmp://host/live/secret", "rtmp://host/live/***"),
        ("srt://host:9?passphrase=secret", "srt://host:9?passphrase=***"),
    ],
)
def test_secrets_are_hidden(url, shown):
    assert redact(url) == shown
