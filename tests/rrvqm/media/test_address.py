import os

import pytest

from rrvqm.media import redact
from tests.rrvqm.media.checks import assert_same_pictures
from tests.support.video import read_frames, write_clip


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
        ("srt://host:9?passphrase=se@cret&x=1", "srt://host:9?passphrase=***&x=***"),
        ("rist://@host:9?secret=se@cret", "rist://@host:9?secret=***"),
        ("srt://host:9&passphrase=secret", "srt://host:9&passphrase=***"),
        ("srt://host:9?passphrase=secret", "srt://host:9?passphrase=***"),
    ],
)
def test_secrets_are_hidden(url, shown):
    assert redact(url) == shown


@pytest.mark.parametrize("name", ["12:30 take 1.mp4", "é%d#?.ts", "concat:x.mkv", "NO SUFFIX"])
def test_a_name_is_only_a_name(tmp_path, clip, name, monkeypatch):
    write_clip(tmp_path / f"a{os.path.splitext(name)[1] or '.mp4'}", clip).rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert_same_pictures(read_frames(name), clip)
