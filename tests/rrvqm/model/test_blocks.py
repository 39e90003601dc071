import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.geometry import Region
from rrvqm.model.blocks import scored_blocks
from rrvqm.model.grid import BLOCK, MARGIN, scored_region

WIDTH, HEIGHT = 101, 75
rectangles = st.builds(
    lambda top, left, height, width: Region(top, left, top + height, left + width),
    *[st.integers(0, 110)] * 2,
    *[st.integers(1, 110)] * 2,
)


@given(st.lists(rectangles, max_size=3))
def test_a_block_is_left_out_exactly_if_its_filter_reads_an_ignored_pixel(ignored):
    pixels = np.zeros((HEIGHT, WIDTH), bool)
    for part in ignored:
        pixels[part.top : part.bottom, part.left : part.right] = True
    grid, reach = scored_region(WIDTH, HEIGHT), BLOCK + MARGIN
    expected = [
        not pixels[top - MARGIN : top + reach, left - MARGIN : left + reach].any()
        for top in range(grid.top, grid.bottom, BLOCK)
        for left in range(grid.left, grid.right, BLOCK)
    ]

    blocks = scored_blocks(WIDTH, HEIGHT, None, tuple(ignored))

    assert (blocks is not None) == any(expected)
    if blocks is not None:
        assert blocks.mask[: len(expected)].tolist() == expected
        assert blocks.count == sum(expected)
