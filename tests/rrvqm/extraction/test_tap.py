from fractions import Fraction

import pytest

from rrvqm.errors import InputError
from rrvqm.extraction.tap import format_of, picture_for
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Frame
from tests.rrvqm.extraction.grey import grey


def test_an_ntsc_rate_is_made_exact():
    frame = Frame(grey(0), 0.0, Fraction(30_000 / 1001), interlaced=True)
    assert format_of(frame) == VideoFormat(48, 32, (30_000, 1001), True)


def test_a_frame_that_cannot_be_scaled_serves_only_at_its_own_size():
    frame = Frame(grey(0), 0.0, Fraction(25))
    assert picture_for(frame, format_of(frame)) is frame.picture
    with pytest.raises(InputError, match=r"48x32p.* cannot be scaled to 64x32p"):
        picture_for(frame, VideoFormat(64, 32, (25, 1)))
