"""What the byte strings of signatures, probes and findings hold, and how they are packed.

The layouts are part of the protocol, and so are the numbers here. All values are little-endian.
Each function that unpacks raises `WireError` if its input is malformed.
"""

import struct
import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import zstandard
from numpy.typing import NDArray

from rrvqm.errors import WireError
from rrvqm.jit import kernel
from rrvqm.wire.fields import MAX_SHIFT
from rrvqm.wire.messages import MAX_BATCH_FRAMES, Batch, Outlines, PackedSignatures, Placement

ROWS, COLUMNS = 8, 12
"""The cells of a signature's thumbnail."""
CELLS = ROWS * COLUMNS
SIGNATURE = np.dtype(
    [
        ("thumbnail", np.float32, CELLS),  # Mean luma of each cell, on the studio scale.
        ("time_s", np.float64),  # This, `seen_s` and `after_break` are as in `Frame`.
        ("seen_s", np.float64),
        ("motion", np.float32),  # RMS change of the fine cells since the frame before.
        ("peak", np.float32),  # Mean luma of the brightest fine cell.
        ("after_break", np.bool_),
        ("known", np.bool_),  # False for a frame of a `SignatureTrack` that never arrived.
    ],
    align=True,
)
"""The summary of one frame. Fine cells divide each cell of the thumbnail into 4 by 4."""
SignatureArray = NDArray[np.void]
"""A 1-D array of `SIGNATURE`."""
Floats = NDArray[np.float32]


POINTS = 192
"""The number of luma samples in a probe."""
CHROMA_POINTS = 24
"""The number of colour samples in a probe, and in the answer to one."""
MAX_MATCHES = 12
"""The most placements that the answer to one search lists."""
Bytes = NDArray[np.uint8]

_CELL_STEPS = 16
"""A thumbnail's cell is sent in 16ths of a level, which takes `_CELL_BITS` bits."""
_CELL_BITS = 12
_VIOLENT_MOTION_LEVELS = 40.0
"""With more motion than this, a thumbnail is rounded to whole levels. The fractions would not help
to match such a frame, and do not compress, so they would exceed the allowance in `spec`."""
_STEPS = {"time_s": 1_000_000, "seen_s": 1000, "motion": 64, "peak": 1, "after_break": 1}
"""A signature's other fields in the order sent, each with its number of steps to the unit."""
_STEP_SIZES = tuple(_STEPS.values())
_MAX_VALUES = 1e9, 1e11, 1024.0, 1024.0, 1.0
"""The largest magnitude that is accepted for each of those fields, in its own unit."""
_TIME_FIELDS = 2
"""The first two of those fields are times, which are sent as differences from the frame before."""
_SEEN_FIELD = 1
"""`seen_s` is the only field that may be negative, or fall from one frame to the next."""
_MATCHES_HEAD = struct.Struct("<HH")
"""`Matches.others` and `Matches.chance`."""
_MATCH = struct.Struct("<bbbIH")
"""A match's `shift_x`, `shift_y`, `field` (-1 for None), frame and error."""
_ERROR_STEPS = 1024
"""Errors are sent in 1024ths of a level."""


@dataclass(frozen=True, slots=True)
class Points:
    """The content of a probe: samples of one source frame. See `rrvqm.extraction.probe`."""

    places: Bytes
    """Shape (2, POINTS): rows and columns, each from 0 to 255 across the sampled region."""
    luma: Bytes
    """Shape (POINTS,): the luma at each place, on the studio scale."""
    chroma: Bytes
    """Shape (2, CHROMA_POINTS): Cb and Cr at fixed places, from which colour levels are fitted."""


@dataclass(frozen=True, slots=True)
class Match:
    """How well a probe fits a receiver's video at one placement."""

    placement: Placement
    frame: int
    """The receiver's frame that fits best at this placement."""
    error: float
    """The mean absolute difference of luma over the probe's points, in 8-bit levels."""


@dataclass(frozen=True, slots=True)
class Matches:
    """The content of a finding: the result of searching for one probe."""

    best: tuple[Match, ...]
    """The best placements, best first. The placement in use and the unshifted one follow, if they
    were tried and are not among those."""
    others: float
    """A lower bound on the error of every placement that was tried and is not listed."""
    chance: float
    """The error to expect at a wrong placement: the median over all the shifts that were tried."""
    chroma: Bytes
    """The receiver's chroma samples at the best match."""


class _PerThread(threading.local):
    """Making a decompressor costs several times what a batch's signatures do."""

    def __init__(self) -> None:
        self.decompressor = zstandard.ZstdDecompressor()


_per_thread = _PerThread()


def pack_signatures(
    first: int, signatures: SignatureArray, placement: Placement
) -> PackedSignatures:
    """Pack the signatures of consecutive frames, of which the first has the number `first`.

    The data is one zstd frame that declares its size. It holds two arrays: count x 96 uint16 for
    the cells, and 5 x count int64 for the fields in `_STEPS`. Cells and times are differences from
    the frame before. Each array is split into byte planes (all the low bytes, then the next, and so
    on), which compress better than whole numbers do.
    """
    top = (1 << _CELL_BITS) - 1
    fine = signatures["thumbnail"]
    thumbnails = np.where(
        signatures["motion"][:, None] > _VIOLENT_MOTION_LEVELS, np.rint(fine), fine
    )
    cells = np.rint(thumbnails * _CELL_STEPS).clip(0, top).astype(np.int16)
    cells[1:] -= cells[:-1].copy()
    # A difference is wrapped to 12 bits, and then zigzag coded (0, -1, 1, -2 become 0, 1, 2, 3),
    # so that a small one of either sign has a high byte of 0.
    wrapped = cells << (16 - _CELL_BITS) >> (16 - _CELL_BITS)
    zigzag = ((wrapped << 1) ^ (wrapped >> 15)).astype("<u2")
    in_steps = [signatures[name] * float(steps) for name, steps in _STEPS.items()]
    scalars = np.rint(in_steps).astype("<i8")
    scalars[:_TIME_FIELDS, 1:] -= scalars[:_TIME_FIELDS, :-1].copy()
    planes = b"".join(
        part.view(np.uint8).reshape(part.size, -1).T.tobytes() for part in (zigzag, scalars)
    )
    return PackedSignatures(first, len(signatures), zstandard.compress(planes, 1), placement)


def unpack_signatures(packed: PackedSignatures, clock_offset_s: float = 0.0) -> SignatureArray:
    """The reverse of `pack_signatures`, with `clock_offset_s` added to each `seen_s`."""
    size = packed.count * (2 * CELLS + 8 * len(_STEPS))
    signatures = np.zeros(packed.count, SIGNATURE)
    planes = np.frombuffer(_decompress(packed.data, size), np.uint8)
    if not _unpack(planes, clock_offset_s, signatures):
        raise WireError("a signature is out of range, or its timestamp is out of order")
    return signatures


@kernel
def _unpack(planes: Bytes, clock_offset_s: float, signatures: SignatureArray) -> bool:
    """Fill `signatures` from the byte planes. Returns False at a value that is not allowed."""
    count = len(signatures)
    cells, scalars = np.zeros(CELLS, np.int64), np.zeros(len(_STEP_SIZES))
    for frame in range(count):
        signature = signatures[frame]
        for cell in range(CELLS):
            place = frame * CELLS + cell
            zigzag = np.int64(planes[place]) | np.int64(planes[count * CELLS + place]) << 8
            cells[cell] = (cells[cell] + ((zigzag >> 1) ^ -(zigzag & 1))) & ((1 << _CELL_BITS) - 1)
            signature["thumbnail"][cell] = cells[cell] / _CELL_STEPS
        for field in range(len(scalars)):
            value = np.int64(0)
            for byte in range(8):
                place = count * (2 * CELLS + byte * len(scalars) + field) + frame
                value |= np.int64(planes[place]) << (8 * byte)
            scalars[field] = value + (scalars[field] if field < _TIME_FIELDS else 0)
            limit = _STEP_SIZES[field] * _MAX_VALUES[field]
            if (value < 0 and field != _SEEN_FIELD) or abs(scalars[field]) > limit:
                return False
        signature["time_s"] = scalars[0] / _STEP_SIZES[0]
        signature["seen_s"] = scalars[1] / _STEP_SIZES[1] + clock_offset_s
        signature["motion"], signature["peak"] = scalars[2] / _STEP_SIZES[2], scalars[3]
        signature["after_break"], signature["known"] = scalars[4] != 0, True
    return True


def timed_signatures(batch: Batch) -> list[SignatureArray]:
    """Unpack each run of a batch's signatures, with `seen_s` converted to the server's clock."""
    if sum([packed.count for packed in batch.signatures]) > MAX_BATCH_FRAMES:
        raise WireError(f"a batch is over the limit of {MAX_BATCH_FRAMES} frames")
    return [unpack_signatures(packed, float(batch.clock_offset_s)) for packed in batch.signatures]


def lateness_of(runs: list[SignatureArray]) -> float | None:
    """How long after its timestamp the last of a batch's frames arrived, if it has any."""
    return runs[-1]["seen_s"].item(-1) - runs[-1]["time_s"].item(-1) if runs else None


def pack_outlines(frames: list[int], thumbnails: Floats) -> Outlines:
    return Outlines(tuple(frames), np.rint(thumbnails).clip(0, 255).astype(np.uint8).tobytes())


def unpack_outlines(outlines: Outlines) -> Floats:
    """A thumbnail for each of the frames."""
    if len(outlines.data) != (size := CELLS * len(outlines.frames)):
        raise WireError(f"outlines have {len(outlines.data)} bytes, not {size}")
    return np.frombuffer(outlines.data, np.uint8).reshape(-1, CELLS).astype(np.float32)


def pack_points(points: Points) -> bytes:
    """624 bytes: the points' rows, their columns, their luma, and Cb and Cr of 4 x 6 squares."""
    return points.places.tobytes() + points.luma.tobytes() + points.chroma.tobytes()


def unpack_points(data: bytes) -> Points:
    if len(data) != (size := 3 * POINTS + 2 * CHROMA_POINTS):
        raise WireError(f"a probe has {len(data)} bytes, not {size}")
    values = np.frombuffer(data, np.uint8)
    rows = values[: 3 * POINTS].reshape(3, POINTS)
    return Points(rows[:2], rows[2], values[3 * POINTS :].reshape(2, CHROMA_POINTS))


def pack_matches(matches: Matches) -> bytes:
    """Two uint16 errors, the receiver's own 48 chroma samples, and the matches, best first."""
    head = _MATCHES_HEAD.pack(*(round(e * _ERROR_STEPS) for e in (matches.others, matches.chance)))
    listed = (
        _MATCH.pack(
            match.placement.shift_x,
            match.placement.shift_y,
            -1 if match.placement.field is None else match.placement.field,
            match.frame,
            round(match.error * _ERROR_STEPS),
        )
        for match in matches.best
    )
    return head + matches.chroma.tobytes() + b"".join(listed)


def unpack_matches(data: bytes) -> Matches:
    start = _MATCHES_HEAD.size + 2 * CHROMA_POINTS
    count, spare = divmod(len(data) - start, _MATCH.size)
    if spare or not 1 <= count <= MAX_MATCHES:
        raise WireError(f"a finding of {len(data)} bytes has the wrong length")
    best = [
        Match(_shifted(x, y, field), frame, error / _ERROR_STEPS)
        for x, y, field, frame, error in _MATCH.iter_unpack(data[start:])
    ]
    others, chance = (error / _ERROR_STEPS for error in _MATCHES_HEAD.unpack_from(data))
    chroma = np.frombuffer(data[_MATCHES_HEAD.size : start], np.uint8).reshape(2, CHROMA_POINTS)
    return Matches(tuple(best), others, chance, chroma)


@lru_cache(maxsize=1024)
def _shifted(x: int, y: int, field: int) -> Placement:
    if max(abs(x), abs(y)) > MAX_SHIFT or abs(field) > 1:
        raise WireError("a finding holds a shift that is out of range")
    return Placement(x, y, None if field < 0 else 1 if field else 0)


def _decompress(data: bytes, size: int) -> bytes:
    """Decompress exactly `size` bytes. The size is checked first, so a peer cannot fill memory."""
    try:
        if zstandard.frame_content_size(data) != size:
            raise WireError(f"signatures do not declare their decompressed size of {size} bytes")
        return _per_thread.decompressor.decompress(data)
    except zstandard.ZstdError as error:
        raise WireError(f"signatures cannot be decompressed: {error}") from None
