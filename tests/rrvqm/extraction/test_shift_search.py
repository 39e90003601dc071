import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.extraction.probe import pick_points
from rrvqm.extraction.shift_search import find_probe
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Picture
from rrvqm.wire.fields import MAX_SHIFT
from rrvqm.wire.messages import Placement, Probe, Search
from rrvqm.wire.packing import MAX_MATCHES
from tests.rrvqm.extraction.grey import grey
from tests.support.impairments import levelled, reframed, shifted
from tests.support.video import pictures

CLIP = pictures(8, 320, 180)
PROBED = 4
UNSHIFTED = Placement()
ROUNDING = 0.5
"""A probe's luma is rounded to whole levels, so even a perfect match has up to this error."""
shifts = st.integers(-MAX_SHIFT, MAX_SHIFT)


def search(shown, *, source=CLIP, probed=PROBED, in_use=UNSHIFTED, interlaced=False, **fields):
    """Looks for a probe of `source` in the pictures `shown`, which are numbered from 0."""
    video = VideoFormat(source[0].width, source[0].height, (25, 1), interlaced)
    points = pick_points(source[probed], source[probed - 1], video, probed)
    asked = Search(Probe(probed, b""), **{"first": 0, "last": 7, **fields})
    return find_probe(points, asked, dict(enumerate(shown)), video, in_use)


def moved(right, down, clip=CLIP):
    return [shifted(picture, right, down) for picture in clip]


def place(found):
    return found.best[0].placement, found.best[0].frame


@given(shifts, shifts, st.integers(1, 7))
def test_a_probe_is_found_in_time_and_place(right, down, frame):
    found = search(moved(right, down), probed=frame)
    assert place(found) == (Placement(right, down), frame)
    assert found.best[0].error <= ROUNDING < found.best[1].error


@pytest.mark.parametrize(("size", "limit"), [((320, 180), MAX_SHIFT), ((96, 96), 16)])
def test_shifts_are_found_up_to_the_limit_and_no_further(size, limit):
    clip = pictures(8, *size)
    for right, down in itertools.product((-limit, 0, limit), repeat=2):
        found = search(moved(right, down, clip), source=clip)
        assert place(found) == (Placement(right, down), PROBED)
    beyond = search(moved(limit + 1, 0, clip), source=clip)
    assert max(match.placement.shift_x for match in beyond.best) <= limit
    assert beyond.best[0].error > ROUNDING


def test_the_answer_is_in_order_and_adds_the_placement_in_use_and_no_shift():
    found = search(moved(9, -7), in_use=Placement(-15, 15))
    ranked, added = found.best[:-2], found.best[-2:]
    errors = [match.error for match in ranked]

    assert len(found.best) == MAX_MATCHES and errors == sorted(errors)
    assert {match.placement for match in added} == {Placement(-15, 15), UNSHIFTED}
    assert errors[-1] == found.others < min(found.chance, *(match.error for match in added))


@pytest.mark.parametrize(("gain", "offset"), [(0.8, 10.0), (1.1, -20.0), (1.0, 15.0)])
def test_changed_levels_are_applied_if_known_and_fitted_if_not(gain, offset):
    shown = [levelled(picture, gain, offset) for picture in moved(-13, 6)]
    known, fitted = search(shown, gain=gain, offset=offset), search(shown)
    unfitted = search(shown, expected=PROBED)  # Once settled, the server's levels are trusted.

    assert place(known) == place(fitted) == (Placement(-13, 6), PROBED)
    assert known.best[0].error < 2 * ROUNDING
    assert fitted.best[0].error < unfitted.best[0].error / 2


def test_a_logo_over_a_fifth_of_the_picture_does_not_move_the_match():
    shown = moved(5, 3)
    for picture in shown:
        picture.y[20:90, 20:180] = 235
    found = search(shown)
    assert place(found) == (Placement(5, 3), PROBED)
    assert ROUNDING < found.best[0].error < found.chance / 2


def test_another_programme_matches_little_better_than_chance():
    found = search(pictures(8, 320, 180, seed=1))
    assert found.best[0].error > 0.8 * found.chance


def test_depth_does_not_change_the_match():
    deep = [Picture(*(c.astype(np.uint16) << 2 for c in (p.y, p.cb, p.cr)), 10) for p in CLIP]
    found, usual = search(deep), search(CLIP)
    assert found.best[0] == usual.best[0] and (found.chroma == usual.chroma).all()


def test_reframed_video_is_matched_by_taking_a_field_from_the_frame_before():
    found = search(reframed(CLIP), interlaced=True)
    assert place(found) == (Placement(0, 1, field=1), PROBED + 1)
    assert found.best[0].error <= ROUNDING


@pytest.mark.parametrize("down", [0, 1, -4])
def test_interlaced_video_that_is_only_shifted_is_not_called_reframed(down):
    assert place(search(moved(2, down), interlaced=True)) == (Placement(2, down), PROBED)


@pytest.mark.parametrize("expected", [PROBED - 1, PROBED, PROBED + 1])
def test_a_confirmed_placement_is_searched_only_locally(expected):
    in_use = Placement(9, -7)
    found = search(moved(9, -7), in_use=in_use, expected=expected)
    tried = [match.placement for match in found.best]
    assert place(found) == (in_use, PROBED)
    assert all(abs(p.shift_x - 9) <= 2 and abs(p.shift_y + 7) <= 2 for p in tried)


@pytest.mark.parametrize(
    ("shift", "expected"), [((10, -7), PROBED), ((-12, 4), PROBED), ((9, -7), 100)]
)
def test_the_full_search_follows_a_local_one_that_fails(shift, expected):
    found = search(moved(*shift), in_use=Placement(9, -7), expected=expected)
    assert place(found) == (Placement(*shift), PROBED)
    assert UNSHIFTED in [match.placement for match in found.best]


def test_only_the_frames_asked_for_are_searched():
    assert {match.frame for match in search(CLIP, first=6, last=7).best} <= {6, 7}


@pytest.mark.parametrize("expected", [None, 25])
def test_there_is_no_answer_without_the_frames(expected):
    assert search(CLIP, first=20, last=30, expected=expected) is None
    assert search([], expected=expected) is None


@pytest.mark.parametrize("source", [CLIP, [grey(100, 320, 180)] * 8])
def test_in_flat_pictures_no_shift_beats_chance(source):
    found = search([grey(100, 320, 180)] * 8, source=source)
    assert found.best[0].error == pytest.approx(found.chance)
