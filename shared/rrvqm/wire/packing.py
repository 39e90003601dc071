"""The byte strings inside signatures, probes and findings. Each reader raises `WireError`."""

import struct

import numpy as np
import zstandard

from rrvqm.errors import WireError
from rrvqm.jit import kernel
from rrvqm.wire.messages import MAX_BATCH_FRAMES, MAX_SHIFT, Batch, PackedSignatures, Placement
from rrvqm.wire.payloads import (
    CELLS,
    CHROMA_POINTS,
    MAX_MATCHES,
    POINTS,
    SIGNATURE,
    Bytes,
    Match,
    Matches,
    Points,
    SignatureArray,
)

_CELL_STEPS = 16
_CELL_BITS = 12
_VIOLENT = 40.0
_STEPS = {"time_s": 1_000_000, "seen_s": 1000, "motion": 64, "peak": 1, "after_break": 1}
_STEP_SIZES = tuple(_STEPS.values())
_MOST = 1e9, 1e11, 1024.0, 1024.0, 1.0
_MATCHES_HEAD = struct.Struct("<HH")
_MATCH = struct.Struct("<bbbIH")
_ERROR_STEPS = 1024


def pack_signatures(
    first: int, signatures: SignatureArray, placement: Placement
) -> PackedSignatures:
    """Differences from frame to frame, in byte planes, compressed."""
    top = (1 << _CELL_BITS) - 1
    # In violent motion the finest steps say nothing, and would break the bit rate's allowance.
    fine = signatures["thumbnail"]
    thumbnails = np.where(signatures["motion"][:, None] > _VIOLENT, np.rint(fine), fine)
    cells = np.rint(thumbnails * _CELL_STEPS).clip(0, top).astype(np.int16)
    cells[1:] -= cells[:-1].copy()
    # Wrapped and folded, a difference needs no more bits than a value, and few if it is small.
    wrapped = cells << (16 - _CELL_BITS) >> (16 - _CELL_BITS)
    folded = ((wrapped << 1) ^ (wrapped >> 15)).astype("<u2")
    rest = np.rint([signatures[name] * float(steps) for name, steps in _STEPS.items()]).astype(
        "<i8"
    )
    rest[:2, 1:] -= rest[:2, :-1].copy()
    planes = b"".join(
        part.view(np.uint8).reshape(part.size, -1).T.tobytes() for part in (folded, rest)
    )
    return PackedSignatures(first, len(signatures), zstandard.compress(planes, 1), placement)


def unpack_signatures(packed: PackedSignatures, clock_offset_s: float = 0.0) -> SignatureArray:
    size = packed.count * (2 * CELLS + 8 * len(_STEPS))
    signatures = np.zeros(packed.count, SIGNATURE)
    if not _unpack(
        np.frombuffer(_decompress(packed.data, size), np.uint8), clock_offset_s, signatures
    ):
        raise WireError("a signature is out of range, or its timestamp is out of order")
    return signatures


@kernel
def _unpack(planes: Bytes, clock_offset_s: float, signatures: SignatureArray) -> bool:
    count = len(signatures)
    cells, rest = np.zeros(CELLS, np.int64), np.zeros(len(_STEP_SIZES))
    for frame in range(count):
        signature = signatures[frame]
        for cell in range(CELLS):
            place = frame * CELLS + cell
            folded = np.int64(planes[place]) | np.int64(planes[count * CELLS + place]) << 8
            cells[cell] = (cells[cell] + ((folded >> 1) ^ -(folded & 1))) & ((1 << _CELL_BITS) - 1)
            signature["thumbnail"][cell] = cells[cell] / _CELL_STEPS
        for field in range(len(rest)):
            value = np.int64(0)
            for byte in range(8):
                place = count * (2 * CELLS + byte * len(rest) + field) + frame
                value |= np.int64(planes[place]) << (8 * byte)
            rest[field] = value + (rest[field] if field < 2 else 0)
            if (value < 0 and field != 1) or abs(rest[field]) > _STEP_SIZES[field] * _MOST[field]:
                return False
        signature["time_s"] = rest[0] / _STEP_SIZES[0]
        signature["seen_s"] = rest[1] / _STEP_SIZES[1] + clock_offset_s
        signature["motion"], signature["peak"] = rest[2] / _STEP_SIZES[2], rest[3]
        signature["after_break"], signature["known"] = rest[4] != 0, True
    return True


def timed_signatures(batch: Batch) -> list[SignatureArray]:
    """Each run of a batch's signatures, with `seen_s` on the server's clock."""
    if sum(packed.count for packed in batch.signatures) > MAX_BATCH_FRAMES:
        raise WireError(f"a batch is over the limit of {MAX_BATCH_FRAMES} frames")
    return [unpack_signatures(packed, float(batch.clock_offset_s)) for packed in batch.signatures]


def pack_points(points: Points) -> bytes:
    return points.places.tobytes() + points.luma.tobytes() + points.chroma.tobytes()


def unpack_points(data: bytes) -> Points:
    if len(data) != (size := 3 * POINTS + 2 * CHROMA_POINTS):
        raise WireError(f"a probe has {len(data)} bytes, not {size}")
    values = np.frombuffer(data, np.uint8)
    rows = values[: 3 * POINTS].reshape(3, POINTS)
    return Points(rows[:2], rows[2], values[3 * POINTS :].reshape(2, CHROMA_POINTS))


def pack_matches(matches: Matches) -> bytes:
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
    best = []
    for x, y, field, frame, error in _MATCH.iter_unpack(data[start:]):
        if max(abs(x), abs(y)) > MAX_SHIFT or abs(field) > 1:
            raise WireError("a finding holds a shift that is out of range")
        placement = Placement(x, y, None if field < 0 else field)
        best.append(Match(placement, frame, error / _ERROR_STEPS))
    others, chance = (error / _ERROR_STEPS for error in _MATCHES_HEAD.unpack_from(data))
    chroma = np.frombuffer(data[_MATCHES_HEAD.size : start], np.uint8).reshape(2, CHROMA_POINTS)
    return Matches(tuple(best), others, chance, chroma)


def _decompress(data: bytes, size: int) -> bytes:
    try:
        if zstandard.frame_content_size(data) != size:
            raise WireError(f"signatures do not declare their decompressed size of {size} bytes")
        return zstandard.decompress(data)
    except zstandard.ZstdError as error:
        raise WireError(f"signatures cannot be decompressed: {error}") from None
