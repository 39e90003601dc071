"""Damaged streams decode the same every time, and raw ones are timed by their flags."""

import random
import re
import zlib
from collections import deque
from contextlib import closing
from fractions import Fraction
from itertools import chain

import pytest

from rrvqm.media import InputOptions, Recording
from rrvqm.media.address import locate
from rrvqm.media.demux.input import Input
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.file_playback import FilePlayback
from tests.rrvqm.media.checks import places, planes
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
