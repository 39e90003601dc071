import pytest

from rrvqm.detection.event_log import EventLog
from rrvqm.geometry import Region, VideoFormat
from rrvqm.stills.overlays import OverlayDetector

VIDEO = VideoFormat(640, 360, (25, 1))
TICKER, LOGO = Region(320, 0, 360, 640), Region(40, 520, 80, 590)
SHORT, LONG = Region(310, 250, 336, 390), Region(284, 120, 336, 520)


def watch(pairs):
    """Gives the detector what each pair showed, 2 s apart."""
    detector, event_log = OverlayDetector(), EventLog()
    for number, regions in enumerate(pairs):
        detector.observe(regions, 2.0 * number, VIDEO, event_log)
    return detector, event_log


def test_the_third_sighting_opens_an_event_that_says_what_to_pin():
    detector, event_log = watch([[TICKER]] * 2)
    assert detector.is_in_doubt
    assert event_log.take() == []
    detector.observe([TICKER], 4.0, VIDEO, event_log)
    (event,) = event_log.take()
    assert (event.start, event.end, event.region) == (0.0, None, Region(316, 0, 360, 640))
    assert "across the bottom" in event.detail
    assert event.detail.endswith("--pin ignore=316,0,360,640")
    assert not detector.is_in_doubt


def test_two_overlays_have_different_starts_and_end_apart():
    _, event_log = watch([[TICKER, LOGO]] * 3 + [[TICKER]] * 11)
    ticker, logo, ended = event_log.take()
    assert round(ticker.start, 3) != round(logo.start, 3)
    assert (ended.region, ended.end) == (logo.region, 6.0)
    assert list(event_log.open.values()) == [ticker]


def test_subtitles_are_one_event_whose_rectangle_grows():
    _, event_log = watch([[SHORT], [], [SHORT], [SHORT], *[[]] * 20, [LONG], [SHORT]])
    first, grown = event_log.take()
    assert (grown.start, grown.end) == (first.start, None)
    assert grown.region & LONG == LONG


@pytest.mark.parametrize(
    "pairs",
    [[[LOGO], [LOGO], []] * 5, [[Region(40, left, 100, left + 60)] for left in range(0, 400, 30)]],
    ids=["brief", "wandering"],
)
def test_damage_that_does_not_stay_raises_nothing(pairs):
    assert watch(pairs)[1].take() == []


def test_one_larger_sighting_does_not_grow_a_logo():
    _, event_log = watch([[LOGO]] * 3 + [[Region(40, 490, 80, 590)], [LOGO]])
    assert len(event_log.take()) == 1


@pytest.mark.parametrize(("now_s", "ignored", "end_s"), [(9.0, [TICKER], 9.0), (99.0, [], 4.0)])
def test_an_event_ends_when_it_is_ignored_or_cannot_be_checked(now_s, ignored, end_s):
    detector, event_log = watch([[TICKER]] * 3)
    detector.expire(now_s, ignored, event_log)
    assert [event.end for event in event_log.take()] == [None, end_s]
