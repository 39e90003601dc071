from msgspec.structs import replace

from rrvqm.geometry import Geometry, Region
from rrvqm.offline.report import picture_rows
from tests.support.seeding import CALIBRATION


def test_an_untouched_picture_gets_no_rows():
    untouched = replace(CALIBRATION, geometry=Geometry(0, 0, 360, 640), picture_lost=0.0)

    assert picture_rows(untouched) == picture_rows(CALIBRATION) == []


def test_geometry_scan_and_ignored_rectangles_are_listed():
    found = replace(
        CALIBRATION,
        geometry=Geometry(45.004, -0.001, 315.25, 640),
        framing="letterboxed",
        scan="a frame for each field",
        ignored=(Region(320, 0, 360, 640),),
    )

    assert picture_rows(found) == [
        ("Geometry", "letterboxed (top 45, left 0, bottom 315.25, right 640)"),
        ("Scan", "a frame for each field"),
        ("Ignored", "top 320, left 0, bottom 360, right 640"),
    ]
