from fractions import Fraction

import pytest

from rrvqm.errors import InputError
from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.grid import (
    default_valid_region,
    scored_format,
    scored_region,
    slice_frames,
    valid_blocks,
)


@pytest.mark.parametrize(
    ("size", "region"),
    [
        ((176, 144), (7, 7, 135, 167)),
        ((720, 480), (24, 28, 456, 692)),
        ((720, 486), (26, 28, 458, 692)),
        ((720, 576), (20, 28, 556, 692)),
        ((960, 540), (6, 7, 534, 951)),
        ((1280, 720), (12, 23, 708, 1255)),
        ((1920, 1080), (12, 23, 1068, 1895)),
    ],
)
def test_the_scored_region_is_ntias(size, region):
    assert scored_region(*size) == Region(*region)


def test_only_broadcast_formats_have_overscan():
    assert default_valid_region(720, 576) == Region(14, 22, 562, 698)
    assert default_valid_region(640, 360) == Region(0, 0, 360, 640)


def test_the_smallest_frame_has_one_block():
    assert scored_region(20, 20) == Region(6, 6, 14, 14)
    with pytest.raises(InputError, match="20x19 is too small"):
        scored_region(20, 19)


@pytest.mark.parametrize(
    ("fps", "frames"), [("1", 1), ("25/2", 3), ("24", 5), ("25", 5), ("30000/1001", 6), ("50", 10)]
)
def test_a_slice_is_a_fifth_of_a_second_rounded_up(fps, frames):
    assert slice_frames(Fraction(fps)) == frames


def test_a_block_counts_only_if_its_filter_stays_inside():
    scored = scored_region(176, 144)
    assert valid_blocks(scored, None) == Region(0, 0, 16, 20)
    assert valid_blocks(scored, Region(1, 1, 141, 173)) == Region(0, 0, 16, 20)
    assert valid_blocks(scored, Region(2, 2, 140, 172)) == Region(1, 1, 15, 19)
    assert valid_blocks(scored, Region(2, 0, 28, 176)) is None


RATE = 25, 1


@pytest.mark.parametrize(
    ("size", "interlaced", "max_height", "scored"),
    [
        ((3840, 2160), False, 1080, (1920, 1080)),
        ((4096, 1716), False, 1080, (2578, 1080)),
        ((2160, 3840), False, 1081, (608, 1080)),
        ((1920, 1080), True, 486, (860, 484)),
        ((3840, 2160), False, 2160, (3840, 2160)),
        ((853, 481), False, 481, (853, 481)),
    ],
)
def test_only_a_taller_source_is_scaled_and_it_keeps_its_shape(
    size, interlaced, max_height, scored
):
    video = VideoFormat(*size, RATE, interlaced)

    assert scored_format(video, max_height) == VideoFormat(*scored, RATE, interlaced)


@pytest.mark.parametrize(
    ("size", "interlaced", "scored"),
    [
        ((3840, 2160), False, (1920, 1080)),
        ((3840, 2160), True, (1920, 1080)),
        ((7680, 4320), False, (1920, 1080)),
        ((2560, 1440), False, (1920, 1080)),
        ((4096, 2160), False, (2048, 1080)),
        ((2160, 3840), False, (1080, 1920)),
        ((1170, 2532), False, (1080, 2336)),
        ((1920, 1088), True, (1920, 1088)),
        ((1080, 1920), False, (1080, 1920)),
        ((720, 576), True, (720, 576)),
    ],
)
def test_by_default_only_what_is_larger_than_hd_is_scaled_to_hd(size, interlaced, scored):
    video = VideoFormat(*size, RATE, interlaced)

    assert scored_format(video, None) == VideoFormat(*scored, RATE, interlaced)
