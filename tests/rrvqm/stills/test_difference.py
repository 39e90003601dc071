"""What two stills of one frame show."""

import numpy as np
import pytest

from rrvqm.geometry import Region, VideoFormat
from rrvqm.picture import Picture
from rrvqm.stills.difference import compare_stills
from tests.support.impairments import black, compressed, levelled, scaled
from tests.support.overlays import NAVY, WHITE, YELLOW, fits, painted, still_of
from tests.support.video import pictures

VIDEO, FRAME = VideoFormat(640, 360, (25, 1)), Region(0, 0, 360, 640)
CLIP = pictures(3, 640, 360, seed=3)
PICTURE = CLIP[0]
TICKER, LOGO = Region(320, 0, 360, 640), Region(40, 520, 80, 590)


def found(received, source=PICTURE, valid=FRAME, ignored=()):
    return compare_stills(still_of(source), still_of(received), VIDEO, valid, ignored, 1.0)


@pytest.mark.parametrize(
    ("region", "colour", "opacity"),
    [
        (TICKER, YELLOW, 1),
        (LOGO, YELLOW, 1),
        (LOGO, NAVY, 0.4),
        (Region(120, 140, 240, 500), WHITE, 1),
    ],
)
def test_an_overlay_is_found_under_a_change_of_levels(region, colour, opacity):
    (rectangle,) = found(levelled(painted(PICTURE, region, colour, opacity), 0.85, 12))
    assert fits(rectangle, region, 16)


@pytest.mark.parametrize("logo", [LOGO, Region(240, 40, 320, 120)])
def test_a_logo_and_a_ticker_are_two_rectangles_even_if_they_touch(logo):
    both = painted(painted(PICTURE, TICKER, YELLOW), logo, YELLOW)
    upper, lower = sorted(found(both), key=lambda region: region.top)
    assert upper.width < logo.width + 32
    assert fits(lower, TICKER, 16)


def test_a_rectangle_at_the_edge_of_the_valid_region_runs_to_the_edge_of_the_frame():
    (region,) = found(painted(PICTURE, TICKER, YELLOW), valid=Region(4, 24, 350, 616))
    assert (region.left, region.bottom, region.right) == (0, 360, 640)


def test_only_what_is_shown_and_not_ignored_is_compared():
    both = painted(painted(PICTURE, TICKER, YELLOW), LOGO, YELLOW)
    assert found(both, valid=Region(0, 0, 312, 640), ignored=[LOGO]) == []
    assert found(both, ignored=[FRAME]) is None


def gamma(picture):
    table = (16 + 219 * (np.arange(-16, 240).clip(0) / 219) ** 0.7).clip(0, 255).astype(np.uint8)
    return Picture(table[picture.y], picture.cb, picture.cr)


@pytest.mark.parametrize(
    "damage",
    [
        gamma,
        black,
        lambda picture: levelled(picture, 1.3, -10),
        lambda picture: scaled(scaled(picture, 128, 72), 640, 360),
        lambda picture: compressed([picture], crf=51)[0],
        lambda picture: painted(picture, Region(0, 0, 45, 640), (16, 128, 128)),
        lambda picture: CLIP[2],
        lambda picture: pictures(1, 640, 360, seed=4)[0],
    ],
    ids=["gamma", "black", "clipped", "blurred", "starved", "border", "late", "another"],
)
def test_damage_is_no_overlay(damage):
    assert not found(damage(PICTURE))


def test_an_overlay_that_the_source_has_too_is_no_difference():
    source = painted(PICTURE, TICKER)
    assert found(compressed([source], crf=40)[0], source) == []


@pytest.mark.parametrize("valid", [Region(0, 81, 360, 559), Region(19, 33, 341, 607)])
def test_the_black_around_what_a_receiver_shows_is_no_overlay(valid):
    def cropped(picture):
        for side in (
            Region(0, 0, valid.top, 640),
            Region(valid.bottom, 0, 360, 640),
            Region(0, 0, 360, valid.left),
            Region(0, valid.right, 360, 640),
        ):
            picture = painted(picture, side, (16, 128, 128))
        return picture

    flat = (painted(PICTURE, FRAME, colour, 0.8) for colour in (WHITE, YELLOW))
    for source in PICTURE, *flat:
        assert found(cropped(source), source, valid) == []
    logo = Region(60, 420, 100, 490)
    (region,) = found(cropped(painted(PICTURE, logo, YELLOW)), valid=valid)
    assert fits(region, logo, 16)
