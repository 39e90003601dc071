import pytest

from rrvqm.extraction.scan import Scan, scan_of
from rrvqm.geometry import VideoFormat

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
