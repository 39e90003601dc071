"""Playlists as packagers write them, from disk and from a server."""

import re
import shutil
from dataclasses import replace

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from rrvqm.errors import InputError
from rrvqm.media import Player
from rrvqm.media.hls.playlist import parse
from rrvqm.media.hls.reader import has_restarted
from tests.rrvqm.media.cdn import MANIFESTS
from tests.rrvqm.media.checks import (
    assert_same_pictures,
    assert_unbroken,
    has_frames,
    numbers_in,
    only_frames,
    places,
    play,
)
from tests.support.transport import by_frame, encode_ts, frames_of
from tests.support.video import pictures, read_frames, write_clip

SPLICE = "#EXT-X-DISCONTINUITY"
END = "#EXT-X-ENDLIST"


def playlist(path, *entries):
    lines = [entry if entry.startswith("#") else f"#EXTINF:0.8,\n{entry}" for entry in entries]
    path.with_suffix(".new").write_text("\n".join(["#EXTM3U", "#EXT-X-TARGETDURATION:1", *lines]))
    return path.with_suffix(".new").replace(path)


def segments(folder, **parts):
    """Writes them under these names, and returns their pictures."""
    for name, data in parts.items():
        (folder / name).write_bytes(data)
    return [frame.picture for data in parts.values() for frame in frames_of(folder, data)]


@pytest.fixture
def halves(tmp_path, clip):
    return segments(tmp_path, a=encode_ts(clip[:20]), b=encode_ts(clip[20:], first=20))


def assert_plays(frames, expected):
    assert len(frames) == len(expected)
    assert_unbroken(frames, expected)


@pytest.mark.parametrize("change", [{}, {"pid": 0x200}, {"codec": "libx265"}], ids=str)
@pytest.mark.parametrize("first", [0, 23, 145, 90_000])
def test_a_discontinuity_goes_straight_on(tmp_path, clip, first, change):
    sent = segments(tmp_path, a=encode_ts(clip[:20]), b=encode_ts(clip[20:], first=first, **change))
    assert_plays(read_frames(playlist(tmp_path / "a.m3u8", "a", SPLICE, "b", END)), sent)


def test_a_discontinuity_between_fragmented_mp4s(tmp_path, site, clip):
    entries = []
    for name, part, start_s in ("a", clip[:20], 0), ("b", clip[20:], 6):
        options = {"hls_segment_type": "fmp4", "hls_fmp4_init_filename": f"{name}.mp4"}
        times = [start_s + n / 25 for n in range(20)]
        write_clip(tmp_path / f"{name}.m3u8", part, times=times, container_options=options)
        entries += [SPLICE, f'#EXT-X-MAP:URI="{name}.mp4"', f"{name}0.m4s"]
    playlist(tmp_path / "all.m3u8", *entries, END)
    assert_plays(read_frames(f"{site}/all.m3u8"), clip)


def test_names_need_no_extension(tmp_path, site, halves):
    playlist(tmp_path / "live", "a?token=1", f"{site}/b", END)
    assert_plays(read_frames(f"{site}/live"), halves)


def test_a_playlist_saved_on_windows(tmp_path, halves):
    shutil.move(tmp_path / "b", tmp_path / "é b.ts")
    path = playlist(tmp_path / "a.m3u8", "a", "é b.ts", END)
    path.write_text(path.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert_plays(read_frames(path), halves)


@pytest.mark.parametrize("is_served", [False, True])
def test_byte_ranges(tmp_path, site, halves, is_served):
    a, b = (tmp_path / "a").read_bytes(), (tmp_path / "b").read_bytes()
    (tmp_path / "all").write_bytes(b + a + b + a)
    ranges = f"#EXT-X-BYTERANGE:{len(a)}@{len(b)}", "all", f"#EXT-X-BYTERANGE:{len(b)}", "all"
    path = playlist(tmp_path / "a.m3u8", *ranges, END)
    assert_plays(read_frames(f"{site}/a.m3u8" if is_served else path), halves)


def encrypt(path, iv):
    (path.parent / "key").write_bytes(key := bytes(range(16)))
    data = path.read_bytes()
    padding = 16 - len(data) % 16
    cipher = Cipher(algorithms.AES128(key), modes.CBC(iv.to_bytes(16))).encryptor()
    path.write_bytes(cipher.update(data + bytes([padding]) * padding))


@pytest.mark.parametrize("encrypted", [["a0.m4s"], ["a0.m4s", "init.mp4"]])
def test_aes_128_with_an_initialization_section(tmp_path, clip, encrypted):
    write_clip(tmp_path / "a.m3u8", clip, container_options={"hls_segment_type": "fmp4"})
    for name in encrypted:
        encrypt(tmp_path / name, 1)
    tags = '#EXT-X-KEY:METHOD=AES-128,URI="key",IV=0x01', '#EXT-X-MAP:URI="init.mp4"'
    assert_plays(read_frames(playlist(tmp_path / "b.m3u8", *tags, "a0.m4s", END)), clip)


def test_aes_128(tmp_path, site, halves):
    encrypt(tmp_path / "a", 5)
    encrypt(tmp_path / "b", 0xAB)
    tag = '#EXT-X-KEY:METHOD=AES-128,URI="key"'
    playlist(tmp_path / "a.m3u8", "#EXT-X-MEDIA-SEQUENCE:5", tag, "a", f"{tag},IV=0xAB", "b", END)
    assert_plays(read_frames(f"{site}/a.m3u8"), halves)


@pytest.mark.parametrize("name", ["key_then_drm", "drm_then_key"])
def test_the_plain_key_is_used_among_those_of_other_formats(cdn, packaged, name):
    encrypt((cdn.folder / "v1.m4s").rename(cdn.folder / "locked1.m4s"), 1)
    cdn.faults["key"] = [503]
    assert_plays(read_frames(f"{cdn.url}/{name}.m3u8"), packaged[:16])
    with pytest.raises(InputError, match="under DRM"):
        read_frames(f"{cdn.url}/drm_only.m3u8")


def test_variables_are_replaced(cdn, packaged):
    assert_plays(read_frames(f"{cdn.url}/define.m3u8?token=a%2Db+c", audio="auto"), packaged[:32])
    asked = {path for path in cdn.requests if ".m3u8" not in path}
    names = "0.mp4", "1.m4s", "2.m4s"
    assert asked == {f"/{kind}{name}?token=a-b+c" for kind in "va" for name in names}
    for name in "define", "define_sound":
        with pytest.raises(InputError, match="variable 'token' has no value"):
            read_frames(f"{cdn.url}/{name}.m3u8")


def test_a_missing_segment_is_a_gap_with_a_warning(tmp_path, site, clip, halves, caplog):
    segments(tmp_path, c=encode_ts(clip[:20], first=40))
    playlist(tmp_path / "a.m3u8", "a", "gone", "c", END)
    assert places(read_frames(f"{site}/a.m3u8")) == [*range(20), *range(40, 60)]
    assert re.search("a segment is left out.*404", caplog.text)


@pytest.mark.parametrize(
    ("entries", "cause"),
    [
        (["gone"], "404"),
        (["file://{folder}/a"], "protocol is not allowed"),
        (['#EXT-X-KEY:METHOD=SAMPLE-AES,URI="key"', "a"], "other than AES-128"),
        (["#EXT-X-BYTERANGE:many", "a"], "malformed"),
        (["http://[/a"], "malformed"),
        ([f'#EXT-X-DEFINE:NAME="a",VALUE="{"a" * 9999}"', "{{$a}}" * 9999], "malformed"),
        ([], "has no video"),
    ],
)
def test_a_playlist_that_cannot_be_played_says_why(tmp_path, site, halves, entries, cause):
    playlist(tmp_path / "a.m3u8", *(entry.format(folder=tmp_path) for entry in entries), END)
    with pytest.raises(InputError, match=cause):
        read_frames(f"{site}/a.m3u8")


@pytest.mark.parametrize("stated", ["BANDWIDTH=9,RESOLUTION={}x64", "BANDWIDTH={}000"])
def test_the_largest_rendition_is_read_though_none_starts_with_a_key_frame(tmp_path, stated):
    master = ["#EXTM3U"]
    for width in 64, 128, 96:
        coded = by_frame(encode_ts(pictures(220, width, 64), gop=200))
        data = coded[0][0][: 3 * 188] + b"".join(b"".join(frame) for frame in coded[5:])
        (tmp_path / f"{width}.ts").write_bytes(data)
        playlist(tmp_path / f"{width}.m3u8", f"{width}.ts", END)
        master += [f"#EXT-X-STREAM-INF:{stated.format(width)}", f"{width}.m3u8"]
    (tmp_path / "master.m3u8").write_text("\n".join(master))
    expected = [frame.picture for frame in read_frames(tmp_path / "128.ts")]
    assert_same_pictures(read_frames(tmp_path / "master.m3u8"), expected)


@pytest.mark.realtime
@pytest.mark.parametrize("is_served", [False, True])
def test_a_live_playlist_is_followed_into_an_advertisement(tmp_path, site, clip, halves, is_served):
    advert = {"pid": 0x300, "codec": "mpeg2video"}
    sent = halves + segments(
        tmp_path,
        c=encode_ts(pictures(20, 96, 64, seed=1), first=100, **advert),
        d=encode_ts(pictures(20, 96, 64, seed=2), first=120, **advert),
    )
    path = playlist(tmp_path / "a.m3u8", "a", "b")
    with Player(f"{site}/a.m3u8" if is_served else str(path)) as player:
        items = play(player, has_frames(1))
        playlist(path, "#EXT-X-MEDIA-SEQUENCE:1", "b", SPLICE, "c", "d")
        items += play(player, has_frames(69))
    assert_unbroken(only_frames(items), sent)


@pytest.mark.realtime
def test_a_stream_that_has_just_begun_is_played_with_a_segment_in_hand(tmp_path, site, halves):
    path = playlist(tmp_path / "a.m3u8", "#EXT-X-TARGETDURATION:3", "a")
    with Player(f"{site}/a.m3u8") as player:
        assert not only_frames(play(player, lambda items: len(items) == 10))
        playlist(path, "a", "b")
        assert_unbroken(only_frames(play(player, has_frames(30))), halves)


def habit(name, count=None):
    whole = parse((MANIFESTS / f"{name}.m3u8").read_bytes(), "http://origin.test/a.m3u8", {})
    return replace(whole, segments=whole.segments[:count])


@pytest.mark.parametrize(
    ("name", "expected"),
    [("live", False), ("live_stale", False), ("live_restarted", True), ("live_renamed", True)],
)
def test_a_playlist_that_still_begins_at_0(name, expected):
    assert has_restarted(habit("live"), habit(name), habit("live")) is expected


def test_a_young_stream_has_restarted_once_it_grows_again():
    one, two, three = (habit("live", count) for count in (1, 2, 3))
    assert not has_restarted(three, one, three)
    assert not has_restarted(three, one, one)
    assert has_restarted(three, two, one)


@pytest.mark.realtime
def test_a_sender_that_starts_again_on_the_same_video_is_played(cdn, packaged):
    cdn.publish("live.m3u8", "a.m3u8")
    with Player(f"{cdn.url}/a.m3u8") as player:
        assert numbers_in(packaged, play(player, has_frames(1))[-1:]) == [48]
        # The new run's first packets are the very ones that have just been played.
        for number in 1, 2, 3:
            (cdn.folder / f"v{number}.m4s").write_bytes(
                (cdn.folder / f"v{number + 3}.m4s").read_bytes()
            )
        cdn.publish("live_restarted.m3u8", "a.m3u8")
        frames = only_frames(play(player, has_frames(60), limit_s=10))
    numbers = numbers_in(packaged, frames)
    assert numbers[numbers.index(48) :][:10] == list(range(48, 58))
