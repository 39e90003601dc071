"""A filter's graph holds a pool of frames, so it must not wait for the garbage collector."""

import gc

import av
from av.filter import Graph

from rrvqm.media.decoding.filters import FrameFilter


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
