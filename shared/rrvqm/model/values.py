"""The values of a slice: its comparison, pooled over space. Only these are needed for a score."""

from msgspec import Struct

DAMAGE_ROWS, DAMAGE_COLUMNS = 9, 16
"""The cells of the damage map, which covers the whole frame."""


class Sampling(Struct, frozen=True, array_like=True):
    """The uncertainty of a `compact` slice's values.

    Each of the first seven fields is the variance of the sampling error in the value of that name.
    """

    si_loss: float
    hv_loss: float
    hv_gain: float
    si_gain: float
    ct_ati_gain: float
    chroma_spread: float
    chroma_extreme: float
    frames_skipped: float
    """The share of the slice's frames in which chroma_extreme was not sampled."""
    discontinuity: float
    """How far chroma_extreme may be off because damage covers close to 1% of the blocks. The
    parameter jumps at that share, and a sample cannot tell which side of it the damage is on."""


class SliceValues(Struct, frozen=True, array_like=True):
    """One slice, pooled over space. It is stored as an array, so new fields must go last."""

    si_loss: float
    hv_loss: float
    hv_gain: float
    si_gain: float
    ct_ati_gain: float
    chroma_spread: tuple[float, ...]
    """One value for each frame, or in `compact` for each sampled frame. So is `chroma_extreme`."""
    chroma_extreme: tuple[float, ...]
    sampling: Sampling | None = None
    """Only in `compact`."""
    damage: bytes = b""
    """The damage map, one byte for each cell in reading order. 0 is clean, and 255 a VQM near 1."""
