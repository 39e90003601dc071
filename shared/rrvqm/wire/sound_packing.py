"""Packing blocks of sound. The layout is part of the protocol, and so are the numbers here.

Each block has ten bytes for the level of the mix in each 10 ms, a byte for each channel's level
(left, right, centre, LFE, left and right surround), and a little-endian uint16 for the momentary
loudness of BS.1770, or 0 if that is not known. A run with 0 channels has no data: no audio was
decoded.
"""

import numpy as np
from numpy.typing import NDArray

from rrvqm.errors import WireError
from rrvqm.jit import kernel
from rrvqm.picture import MAX_CHANNELS
from rrvqm.wire.messages import CELLS_PER_BLOCK, PackedSound

FLOOR_DB = -96.0
"""The lowest level that can be sent. Digital silence, and a missing track, read as this."""
_LEVEL_STEP_DB = 0.4
_LOUDNESS_STEP_LU = 0.01
_MAX_LOUDNESS_LUFS = 30.0
"""No sound is louder. The largest values that can be sent would overflow as a power."""
_MAX_BLOCK = 10**10
"""The first block past the largest timestamp that a signature may have."""

BLOCK = np.dtype(
    [
        ("envelope", np.float32, CELLS_PER_BLOCK),  # The level of the mix in each cell, in dBFS.
        ("levels", np.float32, MAX_CHANNELS),  # Of each channel. Any others are at the floor.
        ("loudness", np.float32),  # Momentary, in LUFS. NaN if it is not known.
        ("channels", np.uint8),  # 0 if no sound was decoded for this time.
        ("known", np.bool_),  # False for a block of a `SoundHistory` that was not measured.
    ],
    align=True,
)
Blocks = NDArray[np.void]
"""A 1-D array of `BLOCK`."""


def pack_sound(first: int, blocks: Blocks) -> PackedSound:
    if not (channels := blocks["channels"][0].item()):
        return PackedSound(first, len(blocks))
    packed = np.zeros(len(blocks), _layout(channels))
    levels = np.hstack([blocks["envelope"], blocks["levels"][:, :channels]])
    packed["levels"] = np.rint((levels - FLOOR_DB) / _LEVEL_STEP_DB).clip(0, 255)
    loudness = np.rint((blocks["loudness"] - FLOOR_DB) / _LOUDNESS_STEP_LU).clip(1, 65_535)
    packed["loudness"] = np.nan_to_num(loudness, nan=0)
    return PackedSound(first, len(blocks), channels, packed.tobytes())


def unpack_sound(sound: PackedSound) -> Blocks:
    """The reverse of `pack_sound`. Raises `WireError`."""
    check_sound(sound)
    blocks = np.zeros(sound.count, BLOCK)
    _unpack(np.frombuffer(sound.data, np.uint8), sound.channels, blocks)
    if sound.undecodable:
        blocks["known"] = False
    return blocks


@kernel
def _unpack(data: NDArray[np.uint8], channels: int, blocks: Blocks) -> None:
    for number in range(len(blocks)):
        block, start = blocks[number], number * (CELLS_PER_BLOCK + channels + 2)
        block["channels"], block["known"], block["loudness"] = channels, True, FLOOR_DB
        for cell in range(CELLS_PER_BLOCK):
            steps = data[start + cell] if channels else 0
            block["envelope"][cell] = FLOOR_DB + _LEVEL_STEP_DB * steps
        for channel in range(MAX_CHANNELS):
            steps = data[start + CELLS_PER_BLOCK + channel] if channel < channels else 0
            block["levels"][channel] = FLOOR_DB + _LEVEL_STEP_DB * steps
        if channels:
            last = start + CELLS_PER_BLOCK + channels + 1
            steps = data[last - 1] + 256 * data[last]
            loudness = min(FLOOR_DB + _LOUDNESS_STEP_LU * steps, _MAX_LOUDNESS_LUFS)
            block["loudness"] = loudness if steps else np.nan


def check_sound(sound: PackedSound) -> None:
    """Raises `WireError` if it cannot be unpacked."""
    size = sound.count * (CELLS_PER_BLOCK + sound.channels + 2) if sound.channels else 0
    if len(sound.data) != size:
        raise WireError(f"{sound.count} blocks of sound have {len(sound.data)} bytes, not {size}")
    if sound.first >= _MAX_BLOCK:
        raise WireError(f"block {sound.first} of the sound is out of range")


def _layout(channels: int) -> np.dtype[np.void]:
    return np.dtype([("levels", np.uint8, CELLS_PER_BLOCK + channels), ("loudness", "<u2")])
