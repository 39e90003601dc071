"""The same pictures give the same frames, rate and times, however they are wrapped."""

from fractions import Fraction
from itertools import chain

import numpy as np
import pytest

from rrvqm.media import InputOptions, Recording
from tests.rrvqm.media.checks import NTSC, assert_same_pictures, places, remux, same_picture
from tests.support.video import encode_live, pictures, read_frames, write_clip

CONTAINERS = ["mp4", "mkv", "mov", "ts", "avi", "flv", "h264"]
B_FRAMES = {"crf": 20, "options": {"x264-params": "bframes=3:b-adapt=0:keyint=10:scenecut=0"}}


def read(path, **options):
    with Recording(str(path), InputOptions(**options)) as recording:
        return list(recording.frames()), recording.stats()


@pytest.mark.parametrize("fps", [Fraction(25), NTSC, Fraction(30), 2 * NTSC, Fraction(25, 2)])
@pytest.mark.parametrize("suffix", [*CONTAINERS, "y4m"])
def test_every_container(tmp_path, clip, suffix, fps):
    frames, stats = read(write_clip(tmp_path / f"a.{suffix}", clip, fps))
    assert_same_pictures(frames, clip)
    assert [f.time_s for f in frames] == [float(n / fps) for n in range(len(clip))]
    assert all(f.fps == fps and f.seen_s == f.time_s and not f.after_break for f in frames)
    assert (stats.warnings, stats.corrupt_packets, stats.frames) == ((), 0, len(clip))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("suffix", CONTAINERS)
def test_b_frames(tmp_path, clip, suffix, threads):
    source = write_clip(tmp_path / "clean.ts", clip, NTSC, **B_FRAMES)
    clean = read_frames(source)
    frames, stats = read(remux(source, tmp_path / f"a.{suffix}"), threads=threads)
    assert_same_pictures(frames, [f.picture for f in clean])
    assert places(frames) == list(range(len(clip)))
    assert (stats.format.fps, stats.warnings) == (NTSC, ())


@pytest.mark.parametrize(
    ("codec", "suffix", "name"),
    [
        ("mpeg2video", "ts", "mpeg2video"),
        ("mpeg2video", "mpg", "mpeg2video"),
        ("mpeg2video", "m2v", "mpeg2video"),
        ("libx265", "mp4", "hevc"),
        ("libvpx-vp9", "webm", "vp9"),
        ("mpeg4", "avi", "mpeg4"),
        ("ffv1", "mkv", "ffv1"),
    ],
)
def test_other_codecs(tmp_path, clip, codec, suffix, name):
    options = {"x265-params": "log-level=none"} if name == "hevc" else None
    frames, stats = read(
        write_clip(tmp_path / f"a.{suffix}", clip, 30, codec=codec, options=options)
    )
    assert places(frames) == list(range(len(clip)))
    assert (stats.codec, stats.format.fps, stats.warnings) == (name, 30, ())


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_presentation_times_left_in_decoding_order(tmp_path, clip, suffix):
    def forget_order(packets):
        for packet in packets:
            packet.pts = packet.dts = packet.dts + 10 * packet.duration
        return packets

    source = write_clip(tmp_path / "a.mp4", clip, **B_FRAMES)
    frames = read_frames(remux(source, tmp_path / f"b.{suffix}", forget_order))
    assert places(frames) == list(range(len(clip)))
    assert frames[0].fps == 25


@pytest.mark.parametrize(
    ("suffix", "start_s"), [("mkv", 3600), ("mp4", 7), ("avi", 0.2), ("ts", 2**33 / 9e4 - 1)]
)
def test_a_late_start_and_the_33_bit_wrap(tmp_path, clip, suffix, start_s):
    times = [start_s + n / 25 for n in range(len(clip))]
    frames, stats = read(write_clip(tmp_path / f"a.{suffix}", clip, times=times))
    assert places(frames) == list(range(len(clip)))
    assert not any(frame.after_break for frame in frames)
    assert stats.warnings == ()


@pytest.mark.parametrize(("second_start_s", "is_break"), [(0, False), (45, True), (5000, True)])
def test_joined_transport_streams(tmp_path, clip, second_start_s, is_break):
    path = tmp_path / "joined.ts"
    for part, start_s in ((clip[:20], 30), (clip[20:], second_start_s)):
        times = [start_s + n / 25 for n in range(20)]
        with path.open("ab") as joined:
            joined.write(write_clip(tmp_path / "part.ts", part, times=times).read_bytes())
    frames = read_frames(path)
    assert_same_pictures(frames, clip)
    assert places(frames) == list(range(40))
    assert [n for n, frame in enumerate(frames) if frame.after_break] == [20] * is_break


def test_a_transport_stream_with_missing_timestamps(tmp_path, clip):
    data = bytearray(write_clip(tmp_path / "a.ts", clip).read_bytes())
    headers = [at for at in range(len(data) - 4) if data[at : at + 4] == b"\0\0\1\xe0"]
    assert len(headers) == len(clip)
    for n, at in enumerate(headers):
        if n % 10:
            data[at + 7] &= 0x3F
    (tmp_path / "b.ts").write_bytes(data)
    frames = read_frames(tmp_path / "b.ts")
    assert (places(frames), frames[0].fps) == (list(range(len(clip))), 25)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "ts", "avi"])
def test_missing_frames_leave_a_gap(tmp_path, clip, suffix):
    kept = [n for n in range(50) if n not in (2, 3, 4, 9, 30, 31, 32, 33, 34, 40)]
    path = write_clip(tmp_path / "a.nut", clip, NTSC, times=[n / NTSC for n in kept])
    frames, stats = read(remux(path, tmp_path / f"a.{suffix}"))
    assert (places(frames), stats.format.fps, stats.warnings) == (kept, NTSC, ())


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_variable_frame_rate(tmp_path, clip, suffix):
    times = np.cumsum([0, *np.random.default_rng(2).uniform(0.02, 0.07, len(clip) - 1)])
    frames = read_frames(write_clip(tmp_path / f"a.{suffix}", clip, times=times))
    assert_same_pictures(frames, clip)
    assert [frame.time_s for frame in frames] == pytest.approx(times, abs=0.0016)
    assert {frame.fps for frame in frames} == {25}


@pytest.mark.parametrize("suffix", ["mkv", "ts"])
def test_a_wrong_header_loses_to_the_timestamps(tmp_path, clip, suffix):
    times = [n / 25 for n in range(len(clip))]
    frames, stats = read(write_clip(tmp_path / f"a.{suffix}", clip, 60, times=times))
    assert (places(frames), stats.format.fps) == (list(range(len(clip))), 25)
    if suffix == "mkv":
        assert "header says 60 fps but its timestamps say 25" in stats.warnings[0]


@pytest.mark.parametrize("suffix", ["mp4", "y4m", "h264"])
def test_fps_overrides_both(tmp_path, clip, suffix):
    frames = read_frames(write_clip(tmp_path / f"a.{suffix}", clip, 25), fps=Fraction("29.97"))
    assert (places(frames), frames[-1].fps) == (list(range(len(clip))), NTSC)


def test_a_change_of_size_and_rate(tmp_path, clip):
    first = write_clip(tmp_path / "1.ts", clip, 50).read_bytes()
    times = [0.8 + n / 25 for n in range(40)]
    second = write_clip(tmp_path / "2.ts", pictures(40, 64, 48), 25, times=times).read_bytes()
    (tmp_path / "a.ts").write_bytes(first + second)
    frames = read_frames(tmp_path / "a.ts")
    assert [f.picture.width for f in frames] == [96] * 40 + [64] * 40
    assert (frames[39].fps, frames[-1].fps) == (50, 25)
    assert [f.time_s for f in frames[40:]] == pytest.approx(times)


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video", "libx265"])
def test_a_start_inside_a_gop_begins_at_the_next_key_frame(tmp_path, clip, codec):
    options = {
        "x264-params": "scenecut=0:open-gop=1",
        "x265-params": "log-level=none:scenecut=0",
        "sc_threshold": "1000000000" if codec == "mpeg2video" else "0",
        "bf": "2",
    }
    whole = write_clip(tmp_path / "a.ts", clip, codec=codec, crf=20, gop_size=12, options=options)
    clean = [frame.picture for frame in read_frames(whole)]
    data = whole.read_bytes()
    (tmp_path / "b.ts").write_bytes(data[len(data) // 5 + 77 :])
    frames, stats = read(tmp_path / "b.ts")
    assert 12 <= len(frames) <= 30
    assert_same_pictures(frames, clean[-len(frames) :])
    assert (places(frames), stats.corrupt_packets) == (list(range(len(frames))), 0)


def test_a_stream_without_key_frames_begins_once_it_has_refreshed(tmp_path):
    options = {"x264-params": "intra-refresh=1:keyint=10:scenecut=0:bframes=0:ref=1"}
    whole = write_clip(tmp_path / "a.ts", pictures(60, 320, 96), crf=20, options=options)
    clean = [frame.picture for frame in read_frames(whole)]
    frames = read_frames(remux(whole, tmp_path / "b.ts", lambda packets: packets[14:]))
    assert 25 <= len(frames) <= 40
    assert_same_pictures(frames, clean[-len(frames) :])


def test_damaged_frames_are_delivered_and_counted(tmp_path):
    coded = encode_live(pictures(50, 320, 192), bitrate_bps=1_500_000)
    (tmp_path / "clean.ts").write_bytes(b"".join(chain.from_iterable(coded)))
    del coded[10][1]
    coded[18] = coded[19] = []
    (tmp_path / "lossy.ts").write_bytes(b"".join(chain.from_iterable(coded)))
    clean = read_frames(tmp_path / "clean.ts")
    frames, stats = read(tmp_path / "lossy.ts")
    assert places(frames) == [n for n in range(50) if n not in (18, 19)]
    wrong = [
        round(place)
        for place, frame in zip(places(frames), frames, strict=True)
        if not same_picture(frame.picture, clean[round(place)].picture)
    ]
    assert wrong == [*range(10, 18), *range(20, 25)]
    assert stats.corrupt_packets >= 2
    assert not any(frame.after_break for frame in frames)


def test_hevc_goes_on_after_a_lost_reference(tmp_path, clip):
    options = {"x265-params": "log-level=none:bframes=0:scenecut=0"}
    whole = write_clip(tmp_path / "a.ts", clip, codec="libx265", options=options)
    lossy = remux(whole, tmp_path / "b.ts", lambda packets: packets[:20] + packets[21:])
    assert places(read_frames(lossy)) == [n for n in range(40) if n != 20]


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "y4m", "ts"])
def test_a_truncated_file_gives_its_whole_frames_and_says_so(tmp_path, clip, suffix):
    options = {"movflags": "faststart"} if suffix == "mp4" else None
    path = write_clip(tmp_path / f"a.{suffix}", clip, container_options=options)
    data = path.read_bytes()
    path.write_bytes(data[: len(data) * 4 // 5 + 3])
    frames, stats = read(path)
    assert 25 < len(frames) < 35
    assert_same_pictures(frames, clip[: len(frames)])
    assert "truncated" in stats.warnings[0]


@pytest.mark.parametrize("kept", range(25, 30))
def test_a_file_cut_between_b_frames_ends_before_the_gap(tmp_path, clip, kept):
    whole = write_clip(tmp_path / "a.mp4", clip, **B_FRAMES)
    frames = read_frames(remux(whole, tmp_path / "b.ts", lambda packets: packets[:kept]))
    assert kept - 2 <= len(frames) <= kept
    assert places(frames) == list(range(len(frames)))


@pytest.mark.parametrize(
    ("suffix", "hold_s"), [("mp4", 7), ("mp4", 12), ("mkv", 45), ("flv", 12), ("ts", 7), ("ts", 12)]
)
def test_a_picture_that_is_held_for_long_is_repeated(tmp_path, clip, suffix, hold_s):
    times = [n / 25 + hold_s * (n > 20) for n in range(len(clip))]
    frames = read_frames(write_clip(tmp_path / f"a.{suffix}", clip, times=times))
    assert_same_pictures(frames, clip[:21] + [clip[20]] * 25 * hold_s + clip[21:])
    assert places(frames) == list(range(len(frames)))
    assert not any(frame.after_break for frame in frames)
