"""Assertions and file surgery that the input tests share."""

import os
import threading
import time
from fractions import Fraction
from itertools import pairwise

import av
import numpy as np

from rrvqm.picture import Frame

NTSC = Fraction(30000, 1001)


def planes(picture):
    return picture.y, picture.cb, picture.cr


def same_picture(a, b):
    return all(np.array_equal(p, q) for p, q in zip(planes(a), planes(b), strict=True))


def assert_same_pictures(frames, clip):
    assert len(frames) == len(clip)
    assert all(same_picture(f.picture, p) for f, p in zip(frames, clip, strict=True))


def places(frames):
    """Each frame's time, counted in frames."""
    return [round(frame.time_s * frame.fps, 6) for frame in frames]


def timestamps(frame_numbers, fps=25):
    """The timestamps of these frames, in a stream that starts at 100 s."""
    return [None if n is None else float(100 + n / Fraction(fps)) for n in frame_numbers]


def rising(values):
    return all(a < b for a, b in pairwise(values))


def remux(source, target, edit=lambda packets: packets, **container_options):
    """Copies a file's video packets, which `edit` may change, into another container."""
    with av.open(str(source)) as old, av.open(str(target), "w", options=container_options) as new:
        stream = new.add_stream_from_template(old.streams.video[0])
        for packet in edit([packet for packet in old.demux(video=0) if packet.size]):
            packet.stream = stream
            new.mux(packet)
    return target


def fifo_of(path):
    """A named pipe through which the file is being written."""
    fifo = path.with_name("fifo")
    os.mkfifo(fifo)
    threading.Thread(target=lambda: fifo.write_bytes(path.read_bytes()), daemon=True).start()
    return str(fifo)


def play(player, until, limit_s=40):
    """What a player yields until `until(items)` holds."""
    items, deadline_s = [], time.monotonic() + limit_s
    for item in player:
        items.append(item)
        if until(items):
            break
        assert time.monotonic() < deadline_s, f"gave up after {len(only_frames(items))} frames"
    return items


def only_frames(items):
    return [item for item in items if isinstance(item, Frame)]


def has_frames(count):
    return lambda items: len(only_frames(items)) >= count


def is_lost(items):
    return not isinstance(items[-1], Frame) and items[-1].since_s is not None


def numbers_in(sent, frames):
    """Which sent picture each frame is. One that is garbled is none of them."""
    return [next(n for n, p in enumerate(sent) if same_picture(f.picture, p)) for f in frames]


def assert_unbroken(frames, sent):
    first = numbers_in(sent, frames[:1])[0]
    assert_same_pictures(frames, sent[first : first + len(frames)])
    assert places(frames) == list(range(len(frames)))
    assert rising([frame.seen_s for frame in frames])
    assert not any(frame.after_break for frame in frames)
