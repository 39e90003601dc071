"""Decoding a finite input from its start to its end."""

from collections.abc import Iterator
from contextlib import closing

from rrvqm.errors import InputError
from rrvqm.media.address import Address, Kind
from rrvqm.media.decoding.pipeline import FramePipeline
from rrvqm.media.demux.input import Input
from rrvqm.media.demux.track import Demuxed, Track
from rrvqm.media.sound.track import SoundPacket
from rrvqm.picture import Frame


def decode_to_end(
    opened: Input,
    packets: Iterator[Demuxed],
    pipeline: FramePipeline,
    address: Address,
) -> Iterator[list[Frame]]:
    """Yields the frames that each packet completes. Raises InputError if there are no frames at
    all.
    """
    first_s, end_s = None, 0.0
    with closing(pipeline):
        for frames in _decode_all(packets, pipeline):
            if frames:
                first_s = frames[0].time_s if first_s is None else first_s
                end_s = frames[-1].time_s + 1 / frames[-1].fps
            yield frames
    if first_s is None:
        raise no_frames_error(address, opened.format)
    opened.check_complete(end_s - first_s)


def _decode_all(items: Iterator[Demuxed], pipeline: FramePipeline) -> Iterator[list[Frame]]:
    """Stays one packet behind, because the last packet may be cut short."""
    last = None
    for item in items:
        if item is None:
            continue
        if isinstance(item, SoundPacket):
            pipeline.feed_sound(item)
            continue
        if last is not None:
            yield pipeline.feed(last)
        if isinstance(item, Track):
            last = None
            yield pipeline.change_track(item)
        else:
            last = item
    yield pipeline.finish(last)


def no_frames_error(address: Address, container_format: str) -> InputError:
    if address.kind is Kind.PIPE and container_format.startswith("mov"):
        return InputError(f"{address.name}: this MP4 cannot be read from a pipe; give its path")
    return InputError(
        f"{address.name}: no frame can be decoded; it is truncated, damaged or encrypted, "
        "or has no key frame"
    )
