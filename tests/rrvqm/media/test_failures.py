import wave

import numpy as np
import pytest

from rrvqm.errors import InputError
from rrvqm.media import Player
from tests.rrvqm.media.checks import fifo_of
from tests.support.video import pictures, read_frames, write_clip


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
        ("ndi://127.0.0.1:9", "ndi protocol is not built in"),
        ("srt://127.0.0.1", "needs a host and a port"),
        ("rist://-i:0", "needs a host and a port"),
    ],
)
def test_an_unusable_input_gets_one_line(unusable, read, url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(url)
    assert str(caught.value).startswith(f"{url}: ")
    assert "\n" not in str(caught.value)


def test_an_mp4_that_needs_seeking_is_named_in_a_pipe(tmp_path):
    fifo = fifo_of(write_clip(tmp_path / "a.mp4", pictures(100, 352, 288)))
    with pytest.raises(InputError, match="MP4 cannot be read from a pipe"):
        read_frames(fifo)


def test_a_pipe_that_gives_nothing_is_named(tmp_path):
    (tmp_path / "empty").touch()
    with pytest.raises(InputError, match="wrote nothing"):
        read_frames(fifo_of(tmp_path / "empty"))
