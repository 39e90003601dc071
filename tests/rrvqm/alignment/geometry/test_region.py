import numpy as np
import pytest

from rrvqm.alignment.geometry.region import OverlaidCells, ValidRegion
from rrvqm.geometry import Region
from rrvqm.wire.messages import Placement
from rrvqm.wire.packing import CELLS
from tests.support.signatures import VIDEO, anchor_at, noisy, pair_of, scene

WHOLE, BOXED = Region(1, 1, 179, 319), Region(1, 40, 179, 280)


def after(*stretches):
    """Each stretch is the receiver's picture area, the source's, and their length in seconds."""
    estimate, time_s = ValidRegion(), 0.0
    for received, source, seconds in stretches:
        for _ in range(2 * seconds):
            estimate, time_s = estimate.with_borders(received, source, time_s), time_s + 0.5
    return estimate


def test_the_standards_margins_are_left_out_and_the_edges_are_even():
    assert after((WHOLE, WHOLE, 1)).region(VIDEO, Placement()) == Region(4, 8, 176, 312)


def test_a_shift_loses_what_has_left_the_frame():
    assert after((WHOLE, WHOLE, 1)).region(VIDEO, Placement(-10, 6)) == Region(4, 16, 172, 312)


def test_it_grows_at_once():
    assert after((BOXED, BOXED, 9), (WHOLE, WHOLE, 1)).received == WHOLE


def test_it_shrinks_only_for_a_lasting_border_that_the_source_lacks():
    start = WHOLE, WHOLE, 1

    assert after(start, (BOXED, WHOLE, 3)).received == WHOLE
    assert after(start, (BOXED, WHOLE, 4)).received == BOXED
    assert after(start, (BOXED, BOXED, 9)).received == WHOLE
    assert after(start, (BOXED, WHOLE, 3), start, (BOXED, WHOLE, 3)).received == WHOLE


SOURCE = scene(900)
LOGO = [3, 4, 17]


def covered(thumbnails, cells):
    thumbnails = noisy(thumbnails)
    thumbnails[:, cells] = 250
    return thumbnails


def judged(shown, before=None):
    """The receiver's first frame shows the source's frame 60."""
    return (before or OverlaidCells()).with_frames(pair_of(SOURCE, shown), anchor_at(60))


def test_the_cells_under_a_logo_are_found_whatever_the_levels():
    assert sorted(judged(0.9 * covered(SOURCE[60:110], LOGO) + 12).last_seen_s) == LOGO


@pytest.mark.parametrize(
    "shown",
    [
        noisy(SOURCE[60:110]),
        noisy(SOURCE[60:110], levels=6),
        noisy(SOURCE[66:116]),
        noisy(SOURCE[np.arange(60, 110).clip(max=80)]),
    ],
    ids=["healthy", "starved", "at another delay", "frozen"],
)
def test_no_cell_is_left_out_of_a_picture_without_an_overlay(shown):
    assert judged(shown).last_seen_s == {}


def test_most_of_the_picture_is_never_taken_for_an_overlay():
    assert judged(covered(SOURCE[60:110], range(0, CELLS, 2))).last_seen_s == {}


def test_cells_stay_left_out_between_subtitles_but_not_for_ever():
    seen = judged(covered(SOURCE[60:110], LOGO))
    assert sorted(judged(noisy(SOURCE[60:160]), seen).last_seen_s) == LOGO
    assert judged(noisy(SOURCE[60:860]), seen).last_seen_s == {}


def test_a_matching_picture_is_judged_again_only_while_cells_are_left_out():
    assert not OverlaidCells().is_due(100.0, is_matching=True)
    assert OverlaidCells().is_due(100.0, is_matching=False)
    assert judged(covered(SOURCE[60:110], LOGO)).is_due(100.0, is_matching=True)
