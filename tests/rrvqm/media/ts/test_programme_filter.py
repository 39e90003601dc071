"""Transport streams that change, or whose tables are late, wrong or missing."""

import contextlib
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rrvqm.errors import InputError
from rrvqm.media.parts import Boundary
from rrvqm.media.ts.programme_filter import ProgrammeFilter, Selection, SeveralVideosError
from tests.rrvqm.media.checks import assert_same_pictures, places
from tests.support.transport import (
    TABLE_PIDS,
    encode_ts,
    frames_of,
    multiplex,
    on_pid,
    pid_of,
    split,
    starts_frame,
)

CODECS = {"libx264": "h264", "mpeg2video": "mpeg2video", "libx265": "hevc"}


@pytest.fixture(scope="module")
def plain(clip):
    return encode_ts(clip)


def pictures_in(folder, *parts):
    return [frame.picture for part in parts for frame in frames_of(folder, part)]


def assert_plays(frames, expected):
    assert_same_pictures(frames, expected)
    assert places(frames) == list(range(len(expected)))
    assert not any(frame.after_break for frame in frames)


@pytest.mark.parametrize("pid", [0x100, 0x200])
@pytest.mark.parametrize("after", CODECS)
@pytest.mark.parametrize("before", CODECS)
def test_a_new_pid_or_codec_is_followed(tmp_path, clip, before, after, pid):
    parts = encode_ts(clip[:20], codec=before), encode_ts(clip[20:], first=20, codec=after, pid=pid)
    frames = frames_of(tmp_path, b"".join(parts))
    assert_plays(frames, pictures_in(tmp_path, *parts))
    names = [f"{CODECS[before]} on PID 256"] * 20 + [f"{CODECS[after]} on PID {pid}"] * 20
    assert [frame.stream for frame in frames] == names


@pytest.mark.parametrize("change", [{"pid": 0x200}, {"codec": "mpeg2video"}], ids=str)
@pytest.mark.parametrize("frames_late", [-6, 6, 1000])
def test_the_table_may_come_early_late_or_never(tmp_path, clip, change, frames_late):
    parts = encode_ts(clip[:20]), encode_ts(clip, first=20, **change)
    tables = [b"".join(split(part)[1:3]) for part in parts]
    data, frame = b"", 0
    for packet in split(b"".join(parts)):
        if starts_frame(packet):
            data += tables[frame >= 20 + frames_late]
            frame += 1
        data += packet if pid_of(packet) not in TABLE_PIDS else b""
    assert_plays(frames_of(tmp_path, data), pictures_in(tmp_path, *parts))


def test_a_pid_that_is_renumbered_inside_a_gop_loses_nothing(tmp_path, clip, plain):
    # x264 does not always code a clip alike twice, so only the tables are of a second encode.
    packets, tables = split(plain), split(encode_ts(clip, pid=0x200))[1:3]
    at = [n for n, packet in enumerate(packets) if starts_frame(packet)][14]
    moved = [on_pid(packet, 0x200) for packet in packets[at:] if pid_of(packet) == 0x100]
    data = b"".join(packets[:at] + tables + moved)
    assert_plays(frames_of(tmp_path, data), pictures_in(tmp_path, plain))


def test_sound_on_the_old_pid_is_not_taken_for_video(tmp_path, clip, plain):
    moved = encode_ts(clip, first=40, pid=0x200)
    sound = b"G\x41\x00\x10\0\0\x01\xc0\0\xb2\x80\0\0" + b"\0\0\x01\x65\x88" * 35
    frames = frames_of(tmp_path, plain + sound * 3 + moved)
    assert_plays(frames, pictures_in(tmp_path, plain, moved))


def test_a_stream_may_come_back_under_another_programme_number(tmp_path, clip, plain):
    other = encode_ts(clip, pid=0x300, mpegts_service_id="9", mpegts_pmt_start_pid="4097")
    assert_plays(frames_of(tmp_path, plain + other), pictures_in(tmp_path, plain, other))


def test_an_outage_during_a_change_stays_a_gap(tmp_path, clip, plain):
    frames = frames_of(tmp_path, plain + encode_ts(clip, first=90, pid=0x200))
    assert places(frames) == [*range(40), *range(90, 130)]


def test_a_flagged_change_of_time_base_is_no_gap(tmp_path, clip, plain):
    later = split(encode_ts(clip, first=150))
    at = next(n for n, packet in enumerate(later) if starts_frame(packet))
    later[at] = later[at][:5] + bytes([later[at][5] | 0x80]) + later[at][6:]
    assert places(frames_of(tmp_path, plain + b"".join(later))) == list(range(80))


@pytest.mark.parametrize(
    "edit",
    [
        lambda packet: b"\x12\x34\x56\x78" + packet,
        lambda packet: packet + bytes(16),
        lambda packet: packet if pid_of(packet) not in TABLE_PIDS else b"",
        lambda packet: packet + b"junk" * (pid_of(packet) == 0x11),
    ],
    ids=["m2ts", "204 bytes", "no tables", "junk"],
)
def test_other_framings(tmp_path, plain, edit):
    frames = frames_of(tmp_path, b"".join(map(edit, split(plain))))
    assert_plays(frames, pictures_in(tmp_path, plain))
    assert frames[0].stream == "h264 on PID 256"


@pytest.mark.parametrize("options", [{"program": 2}, {"pid": 0x101}])
def test_one_programme_of_a_multiplex_is_followed_and_no_other(tmp_path, clip, plain, options):
    ours = encode_ts(clip[::-1], pid=0x101), encode_ts(clip[::-1], first=40, pid=0x300)
    theirs = encode_ts(clip, pid=0x101)
    data = multiplex({1: plain, 2: ours[0]}) + multiplex({1: theirs, 2: ours[1]})
    data += multiplex({1: encode_ts(clip, pid=0x300)})
    assert_plays(frames_of(tmp_path, data, **options), pictures_in(tmp_path, *ours))


def test_a_multiplex_lists_its_programmes(tmp_path, clip, plain):
    data = multiplex({1: plain, 2: encode_ts(clip, pid=0x101)})
    with pytest.raises(InputError, match=r"no video in programme 7.*--program from 1 \(PID 256\)"):
        frames_of(tmp_path, data, program=7)


@pytest.mark.parametrize("options", [{}, {"pid": 0x555}, {"program": 7}])
def test_no_option_binds_an_input_with_one_video(tmp_path, plain, options):
    expected = pictures_in(tmp_path, plain)
    assert_plays(frames_of(tmp_path, plain, **options), expected)
    assert_plays(frames_of(tmp_path, multiplex({1: 0x50, 2: plain}), **options), expected)


def test_a_part_that_is_no_video_is_passed_over(tmp_path, clip, plain):
    noise = [on_pid(p[:4] + bytes(184), 0x200) for p in split(plain) if starts_frame(p)]
    middle = b"".join(split(encode_ts(clip[:2], pid=0x200))[:3] + noise)
    last = encode_ts(clip, first=40)
    assert_plays(frames_of(tmp_path, plain + middle + last), pictures_in(tmp_path, plain, last))


def follow(pieces):
    parts = []
    for item in ProgrammeFilter(Selection(None, None)).follow(pieces):
        if isinstance(item, Boundary):
            parts.append([item, b""])
        else:
            parts[-1][1] += item
    return parts


@pytest.fixture(scope="module")
def changing(clip):
    return encode_ts(clip[:5]) + encode_ts(clip[:5], pid=0x200, codec="mpeg2video")


@settings(derandomize=True, max_examples=30, deadline=None)
@given(size=st.integers(1, 3000))
def test_the_size_of_the_pieces_does_not_matter(changing, size):
    pieces = [changing[at : at + size] for at in range(0, len(changing), size)]
    assert follow(pieces) == follow([changing])


@pytest.mark.parametrize("seed", range(100))
def test_damaged_bytes_give_only_whole_packets(changing, seed):
    chance, data = random.Random(seed), bytearray(changing)
    for _ in range(60):
        at = 188 * chance.randrange(len(data) // 188) + chance.randrange(30)
        data[at : at + chance.choice([1, 1, 1, 9])] = chance.randbytes(1)
    with contextlib.suppress(SeveralVideosError):
        for _, part in follow([bytes(data)]):
            assert part[::188] == b"G" * (len(part) // 188)
