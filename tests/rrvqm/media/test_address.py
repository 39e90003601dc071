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
        ("rtsp://admin:secret@cam:554/main", "rtsp://cam:554/main"),
        ("rtsp://admin:s@cret@[::1]:554/", "rtsp://[::1]:554"),
        ("rtsp://admin:s@c/r?t#@cam/main", "rtsp://***"),
        ("rtsp://admin:123/secret@cam/main", "rtsp://***"),
        ("rtsp://cam/user=a&password=secret&ch=1", "rtsp://cam/***"),
        ("rtsp://cam/user=a_password=secret_channel=1.sdp", "rtsp://cam/***"),
        ("rtsps://cam:7441/5nPr7RCmueGTKMP7", "rtsps://cam:7441/***"),
        ("https://secret@cdn/a.m3u8?token=secret/x&secret#secret", "https://cdn/a.m3u8"),
        ("https://cdn/exp=1~acl=/*~hmac=secret/hd/a.m3u8", "https://cdn/***/a.m3u8"),
        ("http://cdn/live/user/secret/1234.ts", "http://cdn/***/1234.ts"),
        ("http://cdn/user/secret/1234", "http://cdn/***/1234"),
        ("http://cdn/user/secret/", "http://cdn/***"),
        ("http://cdn/a.mpd;jsessionid=secret", "http://cdn/a.mpd"),
        ("http://cdn/a.mpd%3Bjsessionid%3Dsecret", "http://cdn/***"),
        ("http://cdn/a.mpd;signature=se/cret", "http://cdn/***"),
        ("http://cdn/a.m3u8~hmac=secret", "http://cdn/a.m3u8"),
        ("http://cdn/tv/0123456789abcdef0123456789abcdef.m3u8", "http://cdn/***"),
        ("http://cdn.test:80/i/tv@1/a.m3u8?user=a@secret", "http://cdn.test:80/***/a.m3u8"),
        (" https://cdn/secret/a.m3u8", "https://cdn/***/a.m3u8"),
        ("https:/cdn/secret/a.m3u8", "cdn/***/a.m3u8"),
        ("me:secret@cdn.test/secret/a.m3u8?secret", "cdn.test/***/a.m3u8"),
        ("../clips/day.1/a.mp4", "../clips/day.1/a.mp4"),
        ("rtmp://host/live/secret", "rtmp://host/***"),
        ("RTMPS://host/secret", "rtmps://host/***"),
        ("rtmp://host/live playpath=secret", "rtmp://host/***"),
        ("srt://host:9?passphrase=se@cret&x=1", "srt://host:9"),
        ("rist://@host:9?secret=se@cret", "rist://@host:9"),
        ("srt://host:9&passphrase=se@cret", "srt://host:9"),
    ],
)
def test_secrets_are_hidden(url, shown):
    assert redact(url) == shown


@pytest.mark.parametrize("name", ["12:30 take 1.mp4", "é%d#?.ts", "concat:x.mkv", "NO SUFFIX"])
def test_a_name_is_only_a_name(tmp_path, clip, name, monkeypatch):
    write_clip(tmp_path / f"a{os.path.splitext(name)[1] or '.mp4'}", clip).rename(tmp_path / name)
    monkeypatch.chdir(tmp_path)
    assert_same_pictures(read_frames(name), clip)
