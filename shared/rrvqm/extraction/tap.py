"""What the two ends share: turning frames into the batches that an agent sends."""

from collections import deque
from typing import Any

import numpy as np

from rrvqm.errors import InputError
from rrvqm.extraction.borders import BORDERS_PERIOD_S, find_borders
from rrvqm.extraction.slicer import SliceFrames
from rrvqm.geometry import Region, VideoFormat
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Batch, Placement
from rrvqm.wire.packing import pack_signatures
from rrvqm.wire.payloads import SIGNATURE, SignatureArray

BATCH_S = 0.2
_MAX_SLICES = 48
_STREAM_BATCHES = 25
"""The stream is named again this often, in case the batch that told of a change was given up."""


def format_of(frame: Frame) -> VideoFormat:
    rate = frame.fps.limit_denominator(1001)
    size = frame.picture.width, frame.picture.height
    return VideoFormat(*size, (rate.numerator, rate.denominator), frame.interlaced)


def picture_for(frame: Frame, video: VideoFormat) -> Picture:
    """The frame's picture at the size of `video`."""
    if (frame.picture.width, frame.picture.height) == (video.width, video.height):
        return frame.picture
    if frame.scale is None:
        raise InputError(f"a frame of {format_of(frame)} cannot be scaled to {video}")
    return frame.scale(video.width, video.height)


def too_short(name: str, frames: int, slice_frames: int) -> InputError:
    return InputError(
        f"{name}: too short to score: it has {frames} of the {slice_frames} frames of one slice"
    )


class Tap:
    """Gathers what has been measured since the last batch.

    Features are left to the caller, who may take them on other threads, or shed them.
    """

    def __init__(self) -> None:
        self._seq = 0
        self._signatures: list[tuple[int, list[bytes]]] = []
        """Runs of consecutive frames, each after the number of its first."""
        self._placement = Placement()
        self._cuttings: deque[SliceFrames] = deque()
        self._borders: Region | None = None
        self._borders_due_s = 0.0
        self._stream = self._stream_sent = ""
        """What the latest frame was decoded from, and what the last batch knew of that."""

    @property
    def is_full(self) -> bool:
        """Whether a batch should be taken now, whatever the time."""
        signed = sum(len(run) for _, run in self._signatures)
        return len(self._cuttings) >= _MAX_SLICES // 2 or len(self._signatures) >= 4 or signed >= 64

    @property
    def has_pending_slices(self) -> bool:
        """Whether slices are left that did not fit the last batch."""
        return bool(self._cuttings)

    def _add_signature(self, number: int, signature: SignatureArray) -> None:
        if not self._signatures or self._signatures[-1][0] + len(self._signatures[-1][1]) != number:
            self._signatures.append((number, []))
        self._signatures[-1][1].append(signature.tobytes())

    def _look_for_borders(self, picture: Picture, time_s: float) -> None:
        if time_s >= self._borders_due_s:
            self._borders, self._borders_due_s = find_borders(picture), time_s + BORDERS_PERIOD_S

    def _batch(self, now_s: float, **fields: Any) -> tuple[Batch, list[SliceFrames]]:
        signatures = tuple(
            pack_signatures(first, np.frombuffer(b"".join(run), SIGNATURE), self._placement)
            for first, run in self._signatures
        )
        cuttings = [self._cuttings.popleft() for _ in range(min(len(self._cuttings), _MAX_SLICES))]
        self._seq += 1
        if self._stream != self._stream_sent or self._seq % _STREAM_BATCHES == 0:
            fields["stream"] = self._stream_sent = self._stream
        batch = Batch(self._seq, now_s, signatures=signatures, borders=self._borders, **fields)
        self._signatures, self._borders = [], None
        return batch, cuttings
