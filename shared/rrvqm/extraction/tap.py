"""What the source's tap and the destination's share: collecting measurements into batches."""

from collections import deque
from typing import Any

import numpy as np
from msgspec.structs import replace

from rrvqm.errors import InputError
from rrvqm.extraction.borders import BORDERS_PERIOD_S, find_borders
from rrvqm.extraction.envelope import EnvelopeMaker
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.extraction.still_sender import StillSender
from rrvqm.geometry import Region, VideoFormat
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Batch, Placement
from rrvqm.wire.packing import pack_signatures
from rrvqm.wire.payloads import SIGNATURE, SignatureArray
from rrvqm.wire.stills import StillsMode

BATCH_S = 0.2
"""How often an agent sends a batch: about once for each slice."""
_MAX_BATCH_SLICES = 48
"""The most slices in one batch, which is within the protocol's limit. Others wait for the next."""
_FULL_SLICES = _MAX_BATCH_SLICES // 2
_FULL_SIGNATURE_RUNS = 4
_FULL_SIGNATURES = 64
"""With this many slices, runs of signatures or signatures waiting, a batch is taken early. They
are well under the limits of a `Batch`, because one more frame can add several of each."""
_MAX_RATE_DENOMINATOR = 1001
"""The largest denominator of a frame rate. It keeps NTSC rates, such as 30000/1001, exact."""
_STREAM_PERIOD_BATCHES = 25
"""`Batch.stream` is repeated this often, in case the batch that reported a change was dropped."""


def format_of(frame: Frame) -> VideoFormat:
    rate = frame.fps
    if rate.denominator > _MAX_RATE_DENOMINATOR:
        rate = rate.limit_denominator(_MAX_RATE_DENOMINATOR)
    size = frame.picture.width, frame.picture.height
    return VideoFormat(*size, (rate.numerator, rate.denominator), frame.interlaced)


def picture_for(frame: Frame, video: VideoFormat) -> Picture:
    """The frame's picture at the size of `video`. Raises `InputError` if it cannot be scaled."""
    if (frame.picture.width, frame.picture.height) == (video.width, video.height):
        return frame.picture
    if frame.scale is None:
        raise InputError(f"a frame of {format_of(frame)} cannot be scaled to {video}")
    return frame.scale(video.width, video.height)


def too_short(name: str, frames: int, slice_frames: int) -> InputError:
    """The error for an input that ended before it filled one slice."""
    return InputError(
        f"{name}: too short to score: it has {frames} of the {slice_frames} frames of one slice"
    )


class Tap:
    """Collects what has been measured since the last batch.

    A tap does not extract the model's features. It hands each slice's pictures to its caller, which
    can extract them on other threads, or skip them when it is short of CPU.
    """

    def __init__(self, stills: StillsMode = "off") -> None:
        self.stills = StillSender(stills)
        self._envelope = EnvelopeMaker()
        self._seq = 0
        self._signatures: list[tuple[int, list[bytes]]] = []
        """Each run of consecutive frames, as the number of its first and the signature of each."""
        self._placement = Placement()
        self._pending_slices: deque[SliceFrames] = deque()
        self._borders: Region | None = None
        self._borders_due_s = 0.0
        self._stream = self._stream_sent = ""
        """The `Frame.stream` of the latest frame, and the last one that was put in a batch."""

    @property
    def is_full(self) -> bool:
        """Whether so much is waiting that a batch should be taken now, before it is due."""
        return (
            len(self._pending_slices) >= _FULL_SLICES
            or len(self._signatures) >= _FULL_SIGNATURE_RUNS
            or sum(len(run) for _, run in self._signatures) >= _FULL_SIGNATURES
        )

    @property
    def has_pending_slices(self) -> bool:
        """Whether any slices are waiting, such as those that did not fit the last batch."""
        return bool(self._pending_slices)

    def _add_signature(self, number: int, signature: SignatureArray) -> None:
        if not self._signatures or self._signatures[-1][0] + len(self._signatures[-1][1]) != number:
            self._signatures.append((number, []))
        self._signatures[-1][1].append(signature.tobytes())

    def _look_for_borders(self, picture: Picture, time_s: float, video: VideoFormat) -> None:
        """They are reported as they would be if the picture had the size of `video`."""
        if time_s >= self._borders_due_s:
            found, self._borders_due_s = find_borders(picture), time_s + BORDERS_PERIOD_S
            down, across = video.height / picture.height, video.width / picture.width
            self._borders = found and Region.within(
                found.top * down, found.left * across, found.bottom * down, found.right * across
            )

    def _batch(self, now_s: float, **fields: Any) -> tuple[Batch, list[SliceFrames]]:
        """Take what is waiting. `fields` are the fields of `Batch` that only one end sends."""
        signatures = tuple(
            pack_signatures(first, np.frombuffer(b"".join(run), SIGNATURE), self._placement)
            for first, run in self._signatures
        )
        count = min(len(self._pending_slices), _MAX_BATCH_SLICES)
        slices = [self._pending_slices.popleft() for _ in range(count)]
        self._seq += 1
        if self._stream != self._stream_sent or self._seq % _STREAM_PERIOD_BATCHES == 0:
            fields["stream"] = self._stream_sent = self._stream
        fields["sound"] = self._envelope.take()
        batch = Batch(self._seq, now_s, signatures=signatures, borders=self._borders, **fields)
        self._signatures, self._borders = [], None
        return replace(batch, stills=self.stills.take(batch, slices)), slices
