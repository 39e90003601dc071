"""Lossless compression of the `full` profile's codes.

Each code is replaced by its difference from a similar one. The low bytes of all the differences,
and then their high bytes, are compressed with zstd.
"""

import numpy as np
import zstandard

from rrvqm.errors import WireError
from rrvqm.model.kernels.luma import CT_ATI, LUMA_PLANES
from rrvqm.model.kernels.memory import Bytes, Codes, scratch
from rrvqm.model.kernels.simd import inline, routine

# Nearly all the saving is from Huffman coding, so the search for matches is kept to a minimum.
_ZSTD = zstandard.ZstdCompressionParameters(
    strategy=zstandard.STRATEGY_FAST, window_log=17, hash_log=6, min_match=7, target_length=0
)


def pack(codes: Codes, blocks: int, columns: int) -> bytes:
    """Compress the first `blocks` codes of each row. The picture is `columns` blocks across."""
    planes = scratch("planes", (2, len(codes), blocks), np.uint8)
    _subtract_predictions(codes, columns, planes)
    return compress(planes.data)


def compress(data: bytes | memoryview) -> bytes:
    return zstandard.ZstdCompressor(compression_params=_ZSTD).compress(data)


def unpack(payload: bytes, shape: tuple[int, int], blocks: int, columns: int) -> Codes:
    """The reverse of `pack`, into an array of `shape`.

    Raises `WireError` unless the payload holds exactly `blocks` codes for each row.
    """
    size = 2 * shape[0] * blocks
    try:
        if zstandard.frame_content_size(payload) != size:
            raise WireError(f"a slice of this format must decompress to {size} bytes")
        data = zstandard.ZstdDecompressor().decompress(payload, allow_extra_data=False)
    except zstandard.ZstdError as error:
        raise WireError(f"a slice does not decompress: {error}") from None
    codes = np.empty(shape, np.int16)
    codes[:, blocks:] = 0
    _add_predictions(np.frombuffer(data, np.uint8).reshape(2, shape[0], blocks), columns, codes)
    return codes


@inline
def _predictor(row: int) -> int:
    """The row whose codes predict those of `row`.

    A quarter of a block is predicted from a neighbouring quarter, and a colour from the frame
    before. If the answer is `row` itself, each block is predicted from the block above it.
    """
    if CT_ATI < row < LUMA_PLANES:
        return CT_ATI + (row - CT_ATI - 1) // 2
    return row - 2 if row >= LUMA_PLANES + 2 else row


@inline
def _subtract(codes: Codes, predictions: Codes, low: Bytes, high: Bytes) -> None:
    for at in range(len(low)):
        # The bias keeps the high byte at 0 for small differences of either sign.
        difference = codes[at] - predictions[at] + 128
        low[at] = difference
        high[at] = difference >> 8


@inline
def _add(codes: Codes, predictions: Codes, low: Bytes, high: Bytes) -> None:
    for at in range(len(low)):
        codes[at] = predictions[at] + (high[at] << 8) + low[at] - 128


@routine
def _subtract_predictions(codes: Codes, columns: int, planes: Bytes) -> None:
    for row in range(len(codes)):
        own, low, high = codes[row], planes[0, row], planes[1, row]
        if _predictor(row) != row:
            _subtract(own, codes[_predictor(row)], low, high)
            continue
        for at in range(columns):
            low[at], high[at] = own[at] + 128, (own[at] + 128) >> 8
        _subtract(own[columns:], own, low[columns:], high[columns:])


@routine
def _add_predictions(planes: Bytes, columns: int, codes: Codes) -> None:
    for row in range(len(codes)):
        own, low, high = codes[row], planes[0, row], planes[1, row]
        if _predictor(row) != row:
            _add(own, codes[_predictor(row)], low, high)
            continue
        for at in range(columns):
            own[at] = (high[at] << 8) + low[at] - 128
        for at in range(columns, len(low), columns):
            end = at + columns
            _add(own[at:end], own[at - columns : at], low[at:end], high[at:end])
