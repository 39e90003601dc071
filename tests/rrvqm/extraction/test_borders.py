import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.extraction.borders import find_borders, is_usable
from rrvqm.geometry import Region
from rrvqm.picture import Picture
from tests.rrvqm.extraction.grey import grey

WHOLE = Region(1, 1, 143, 175)
"""The outermost line is always counted as border."""
widths = st.integers(0, 34)


def test_a_ramp_counts_as_border():
    picture = grey(120, 176, 144)
    picture.y[:10], picture.y[10], picture.y[:, -30:] = 16, 60, 16
    assert find_borders(picture) == Region(12, 1, 143, 145)


@given(widths, widths, widths, widths)
def test_each_border_is_found_one_line_too_wide(top, left, bottom, right):
    picture = grey(16, 176, 144)
    picture.y[top : 144 - bottom, left : 176 - right] = 120
    assert find_borders(picture) == Region(top + 1, left + 1, 143 - bottom, 175 - right)


@pytest.mark.parametrize(("level", "found"), [(16, None), (19, None), (20, WHOLE), (235, WHOLE)])
def test_a_flat_frame_is_all_picture_unless_it_is_black(level, found):
    assert find_borders(grey(level, 176, 144)) == found


@pytest.mark.parametrize(
    ("depth", "full_range", "black", "dim"), [(10, False, 64, 96), (8, True, 0, 10)]
)
def test_black_is_judged_on_the_studio_scale(depth, full_range, black, dim):
    y = np.full((144, 176), dim, np.uint8 if depth == 8 else np.uint16)
    y[:20] = black
    assert find_borders(Picture(y, y, y, depth, full_range)) == Region(21, 1, 143, 175)


def test_a_small_light_in_a_dark_frame_is_not_taken_for_the_picture():
    picture = grey(16, 176, 144)
    picture.y[50:90, 60:110] = 200
    assert find_borders(picture) is None


def test_a_region_is_usable_from_half_the_frame_each_way():
    assert is_usable(Region(0, 0, 72, 88), 176, 144)
    assert not is_usable(Region(0, 0, 72, 88), 177, 144)
    assert not is_usable(Region(0, 0, 72, 88), 176, 145)
