"""Estimating the delay from the latest frames alone."""

import numpy as np
import pytest

from rrvqm.alignment.delay.search import search_delay
from rrvqm.extraction.mapping import ONE_FRAME
from tests.support.signatures import anchor_at, noisy, pair_of, scene

SOURCE = scene(600)
EVERYWHERE = range(anchor_at(0), anchor_at(600), ONE_FRAME)


def search(source, shown, preferred=0, **options):
    damaged = options.pop("damaged", False)
    pair = pair_of(source, shown, damaged=damaged)
    return search_delay(pair, EVERYWHERE, anchor_at(preferred), **options)


@pytest.mark.parametrize("first", [0, 137, 560])
def test_moving_video_gives_a_certain_delay(first):
    found = search(SOURCE, noisy(0.8 * SOURCE[first : first + 40] + 20, 0.3))

    assert (found.anchor, found.first_row) == (anchor_at(first), 0)
    assert (found.plausible, found.motion_matched, found.certain) == (True, True, True)
    assert not found.ambiguous
    assert found.residual == pytest.approx(0.3, rel=0.1)


def test_another_programme_is_not_plausible():
    assert not search(SOURCE, scene(40, seed=5)).plausible


def test_the_same_scene_at_a_time_that_the_source_lacks_is_not_plausible():
    assert not search(SOURCE[:300], noisy(SOURCE[500:540])).plausible


def test_a_still_scene_takes_the_preferred_delay_and_proves_nothing():
    still = SOURCE[[0] * 600]
    found = search(still, still[:40] + 0.1, preferred=321)

    assert found.anchor == anchor_at(321)
    assert (found.plausible, found.motion_matched, found.certain) == (True, False, False)


@pytest.mark.parametrize(("preferred", "first"), [(0, 10), (290, 310), (600, 510)])
def test_repeating_content_takes_the_delay_nearest_the_preferred(preferred, first):
    found = search(np.tile(SOURCE[:100], (6, 1)), noisy(SOURCE[10:50]), preferred)

    assert (found.anchor, found.certain, found.ambiguous) == (anchor_at(first), True, True)


def test_frames_from_before_a_jump_are_left_out():
    found = search(SOURCE, noisy(np.r_[SOURCE[100:110], SOURCE[310:360]]))

    assert (found.anchor, found.first_row, found.certain) == (anchor_at(300), 10, True)


def test_too_little_video_gives_no_estimate_unless_it_is_all_there_is():
    short = noisy(SOURCE[100:110])

    assert search(SOURCE, short) is None
    assert search(SOURCE, short, accept_short=True).anchor == anchor_at(100)


def test_flat_pictures_give_no_estimate():
    assert search(SOURCE, np.full_like(SOURCE[:40], 16), accept_short=True) is None


def test_under_packet_loss_broken_frames_do_not_shorten_the_match():
    shown = noisy(SOURCE[100:160])
    shown[50:53, :12] = SOURCE[400, :12]

    assert not search(SOURCE, shown).plausible
    assert search(SOURCE, shown, damaged=True).certain
