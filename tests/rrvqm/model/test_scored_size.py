import pytest

from rrvqm.geometry import VideoFormat
from rrvqm.model.scored_size import height_warnings, scored_format

RATE = 25, 1


@pytest.mark.parametrize(
    ("size", "interlaced", "max_height", "scored"),
    [
        ((3840, 2160), False, 1080, (1920, 1080)),
        ((4096, 1716), False, 1080, (2578, 1080)),
        ((2160, 3840), False, 1081, (608, 1080)),
        ((1920, 1080), True, 486, (860, 484)),
        ((3840, 2160), False, None, (3840, 2160)),
        ((853, 481), False, 481, (853, 481)),
    ],
)
def test_only_a_taller_source_is_scaled_and_it_keeps_its_shape(
    size, interlaced, max_height, scored
):
    video = VideoFormat(*size, RATE, interlaced)

    assert scored_format(video, max_height) == VideoFormat(*scored, RATE, interlaced)


def test_a_tall_source_gets_advice_unless_a_limit_was_chosen():
    (advice,) = height_warnings(VideoFormat(2240, 1260, RATE), None)

    assert "--max-height 1080" in advice
    assert height_warnings(VideoFormat(2240, 1259, RATE), None) == ()
    assert height_warnings(VideoFormat(3840, 2160, RATE), 2160) == ()
