import pytest

from rrvqm.geometry import VideoFormat
from rrvqm.model.scored_size import scored_format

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
