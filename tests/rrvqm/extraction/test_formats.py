from fractions import Fraction

import pytest

from rrvqm.errors import InputError
from rrvqm.extraction.formats import Scan, format_of, picture_for, scan_of
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Frame
from tests.rrvqm.extraction.grey import grey

_RATES = {"23.976": (24000, 1001), "29.97": (30000, 1001), "59.94": (60000, 1001)}


def video(name):
    """From a name such as "25i", whose number counts frames."""
    return VideoFormat(640, 360, _RATES.get(name[:-1]) or (int(name[:-1]), 1), name[-1] == "i")


@pytest.mark.parametrize(
    ("source", "received", "scan"),
    [
        ("25p", "50p", Scan.SAME),
        ("25i", "25i", Scan.SAME),
        ("25p", "25i", Scan.SAME),
        ("30p", "29.97i", Scan.SAME),
        ("25i", "50p", Scan.WEAVE),
        ("29.97i", "59.94p", Scan.WEAVE),
        ("29.97i", "23.976p", Scan.WEAVE),
        ("25i", "25p", Scan.DEINTERLACED),
        ("29.97i", "30p", Scan.DEINTERLACED),
        ("29.97i", "15p", Scan.DEINTERLACED),
        ("50p", "25i", Scan.SPLIT),
        ("23.976p", "29.97i", Scan.SPLIT),
    ],
)
def test_the_change_of_scan_follows_from_the_two_formats(source, received, scan):
    assert scan_of(video(source), video(received)) is scan


def test_an_ntsc_rate_is_made_exact():
    frame = Frame(grey(0), 0.0, Fraction(30_000 / 1001), interlaced=True)
    assert format_of(frame) == VideoFormat(48, 32, (30_000, 1001), True)


def test_a_frame_that_cannot_be_scaled_serves_only_at_its_own_size():
    frame = Frame(grey(0), 0.0, Fraction(25))
    assert picture_for(frame, format_of(frame)) is frame.picture
    with pytest.raises(InputError, match=r"48x32p.* cannot be scaled to 64x32p"):
        picture_for(frame, VideoFormat(64, 32, (25, 1)))
