import rrvqm
from rrvqm.geometry import Region
from tests.support.overlays import fits


def test_a_real_ticker_is_one_overlay_within_the_budget(test_video):
    files = test_video / "calibration/highway_ref.mp4", test_video / "chains/ticker_dst.mp4"
    result = rrvqm.compare(*files, profile="compact")

    (event,) = result.events
    assert event.type == "overlay"
    assert fits(event.region, Region(320, 0, 360, 640), 12)
    assert max(result.bandwidth.source_kbps, result.bandwidth.destination_kbps) <= 500
