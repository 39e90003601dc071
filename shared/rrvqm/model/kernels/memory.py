"""Arrays for kernels to work in."""

import math
import threading
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Doubles = NDArray[np.float64]
Codes = NDArray[np.int16]
Bytes = NDArray[np.uint8]
Colours = NDArray[np.int8]
Indices = NDArray[np.int64]

CACHE_LINE = 64

_Element = TypeVar("_Element", bound=np.generic)
_kept = threading.local()


def aligned_zeros(size: int, dtype: type[_Element]) -> NDArray[_Element]:
    """An array of zeros that starts on a cache line, so that no aligned vector straddles two."""
    spare = np.zeros(size + CACHE_LINE, dtype)
    skip = -spare.ctypes.data % CACHE_LINE // spare.itemsize
    return spare[skip : skip + size]


def scratch(name: str, shape: tuple[int, ...], dtype: type[_Element]) -> NDArray[_Element]:
    """This thread's reusable array of that name, which holds whatever its last use left in it.

    Each name must always be used with the same `dtype`. Fresh arrays of a megabyte would cost
    hundreds of page faults for every slice.
    """
    size = math.prod(shape)
    array: NDArray[_Element] | None = getattr(_kept, name, None)
    if array is None or array.size < size:
        array = aligned_zeros(size, dtype)
        setattr(_kept, name, array)
    return array[:size].reshape(shape)
