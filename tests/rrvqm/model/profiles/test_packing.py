import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.model.profiles import packing


@given(st.integers(0, 2**32 - 1), st.integers(1, 5), st.integers(1, 70))
def test_packing_loses_nothing(seed, rows, columns):
    blocks = rows * columns
    codes = np.random.default_rng(seed).integers(-32768, 32768, (10, blocks), np.int16)
    unpacked = packing.unpack(packing.pack(codes, blocks, columns), codes.shape, blocks, columns)
    np.testing.assert_array_equal(unpacked, codes)
