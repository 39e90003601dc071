"""Damaged streams decode the same every time, and raw ones are timed by their flags."""

import gc
import random
import re
import zlib
from collections import deque
from contextlib import closing
from fractions import Fraction
from itertools import chain

import av
import pytest
from av.filter import Graph

from rrvqm.media import InputOptions, Recording
from rrvqm.media.address import locate
from rrvqm.media.decoding.decoder import FrameFilter
from rrvqm.media.demux.input import Input
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.player import FilePlayback
from rrvqm.picture import Picture
from tests.rrvqm.media.checks import assert_same_pictures, places, planes, remux
from tests.support.transport import encode_ts
from tests.support.video import pictures, read_frames, write_clip

FILM = Fraction(24000, 1001)


def sums_of(frames, held):
    kept, sums = deque(maxlen=held), []
    for frame in frames:
        kept.append(frame)
        sums.append(zlib.crc32(b"".join(plane.tobytes() for plane in planes(frame.picture))))
    return sums


def checksums(path, held, threads):
    with Recording(str(path), InputOptions(threads=threads)) as recording:
        return sums_of(recording.frames(), held)


def agents_checksums(path, held):
    """As an agent decodes the file, but without waiting for each frame to be due."""
    address, options, diagnostics = locate(str(path)), InputOptions(), Diagnostics("a", live=True)
    opened = Input(address, options, diagnostics)
    with closing(FilePlayback(opened, address, options, diagnostics, loop=False)) as playback:
        return sums_of(chain.from_iterable(iter(lambda: playback.next_frames(0), None)), held)


@pytest.mark.parametrize("codec", ["libx264", "libx265", "mpeg2video"])
def test_concealment_depends_on_the_bytes_alone(tmp_path, codec):
    data, chance = encode_ts(pictures(80, 320, 192), codec=codec, crf=12, gop=40), random.Random(1)
    kept = (
        data[at : at + 1316]
        for at in range(0, len(data), 1316)
        if at < 30_000 or chance.random() > 0.05
    )
    (path := tmp_path / "a.ts").write_bytes(b"".join(kept))
    first = checksums(path, held=0, threads=1)
    assert len(first) > 50
    assert checksums(path, held=30, threads=1) == first
    assert checksums(path, held=7, threads=4) == first
    assert agents_checksums(path, held=30) == first


@pytest.mark.parametrize("b_frames", [0, 2])
def test_raw_mpeg2_with_pulldown_flags_is_film(tmp_path, clip, b_frames, caplog):
    options = {"bf": str(b_frames), "g": "100", "sc_threshold": "1000000000"}
    path = write_clip(tmp_path / "a.m2v", clip, FILM, codec="mpeg2video", options=options)
    data = bytearray(path.read_bytes())
    for match in re.finditer(rb"\0\0\x01([\0\xb3\xb5])", bytes(data)):
        at, extension = match.end(), data[match.end()] >> 4 if match[1] == b"\xb5" else None
        if match[1] == b"\0":
            shown = int.from_bytes(data[at : at + 2]) >> 6
        elif match[1] == b"\xb3":
            data[at + 3] = data[at + 3] & 0xF0 | 4  # 29.97 fps
        elif extension == 1:
            data[at + 1] &= ~0x08  # progressive_sequence
        elif extension == 8:  # top_field_first and repeat_first_field
            data[at + 3] = data[at + 3] & ~0x82 | (0x82, 0x00, 0x02, 0x80)[shown % 4]
    path.write_bytes(data)
    frames = read_frames(path)
    assert (places(frames), {frame.fps for frame in frames}) == (list(range(len(clip))), {FILM})
    assert not caplog.text


def as_fields(path, clip, order, rate=50, more=""):
    parities = (0, 1) if order == "tff" else (1, 0)
    fields = [Picture(*(p[n::2].copy() for p in planes(frame))) for frame in clip for n in parities]
    return flagged(path, fields, order, rate, more)


def flagged(path, clip, order, rate, more=""):
    x265 = f"log-level=none:pools=none:lossless=1:keyint=20:scenecut=0:interlace={order}{more}"
    options = {"preset": "ultrafast", "x265-params": x265}
    return write_clip(path, clip, rate, codec="libx265", options=options)


@pytest.mark.parametrize("suffix", ["ts", "mp4", "hevc"])
@pytest.mark.parametrize("order", ["tff", "bff"])
def test_fields_are_woven(tmp_path, clip, order, suffix, caplog):
    frames = read_frames(as_fields(tmp_path / f"a.{suffix}", clip, order))
    assert_same_pictures(frames, clip)
    assert places(frames) == list(range(len(clip)))
    assert {(frame.fps, frame.interlaced) for frame in frames} == {(25, True)}
    assert not caplog.text


@pytest.mark.parametrize("lost", [(50,), (51,), (51, 52)])
def test_a_lost_field_costs_its_frame_and_keeps_the_pairs(tmp_path, clip, lost):
    whole = as_fields(tmp_path / "a.ts", clip, "tff", more=":keyint=1")
    lossy = remux(whole, tmp_path / "b.ts", lambda p: [q for n, q in enumerate(p) if n not in lost])
    kept = [n for n in range(len(clip)) if 2 * n not in lost and 2 * n + 1 not in lost]
    frames = read_frames(lossy)
    assert places(frames) == kept
    assert_same_pictures(frames, [clip[n] for n in kept])


def test_whole_frames_that_an_encoder_calls_fields_stay_frames(tmp_path, clip):
    assert_same_pictures(read_frames(flagged(tmp_path / "a.ts", clip, "tff", 25)), clip)


def test_two_lost_fields_are_noticed_when_the_header_counts_frames(tmp_path):
    clip = pictures(40, 128, 64)
    fields = [Picture(*(p[n::2].copy() for p in planes(frame))) for frame in clip for n in (0, 1)]
    whole = flagged(tmp_path / "a.ts", fields, "tff", 50, ":keyint=1:fps=25")
    frames = read_frames(remux(whole, tmp_path / "b.ts", lambda p: p[:51] + p[53:]))
    assert_same_pictures(frames, clip[:25] + clip[27:])


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize("more", ["", ":open-gop=0:radl=1:bframes=3:min-keyint=20"])
def test_a_stream_that_is_joined_at_a_second_field_keeps_its_pairs(tmp_path, clip, order, more):
    whole = as_fields(tmp_path / "a.ts", clip, order, more=more)
    frames = read_frames(remux(whole, tmp_path / "b.ts", lambda packets: packets[5:]))
    assert_same_pictures(frames, clip[10:])
    assert {frame.top_field_first for frame in frames} == {order == "tff"}


def graphs():
    return sum(type(each) is Graph for each in gc.get_objects())


def test_a_graph_is_freed_when_it_is_replaced_or_dropped_and_its_frames_live_on():
    gc.disable()
    try:
        before, copy = graphs(), FrameFilter("copy")
        frames = [av.VideoFrame(width, 16, "gray") for width in (16, 32)]
        copies = [copy.apply(frame) for frame in frames]
        assert graphs() == before + 1
        del copy
        assert graphs() == before
    finally:
        gc.enable()
    for frame, copied in zip(frames, copies, strict=True):
        assert (frame.to_ndarray() == copied.to_ndarray()).all()
