"""Signatures, probes, borders and levels, each against plain NumPy or a known truth."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.alignment.levels import fit_levels
from rrvqm.alignment.viterbi import cheapest_path
from rrvqm.extraction.borders import find_borders
from rrvqm.extraction.probe import pick_points
from rrvqm.extraction.shift_search import find
from rrvqm.extraction.signature import SignatureExtractor
from rrvqm.extraction.track import Track
from rrvqm.geometry import Region, VideoFormat
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Placement, Probe, Search
from rrvqm.wire.payloads import SIGNATURE
from tests.support.impairments import black, shifted
from tests.support.video import pictures

shifts = st.integers(-20, 20)


def sign(picture, *shift):
    return SignatureExtractor(picture.width, picture.height, *shift).extract(
        picture, Frame(picture, 0, Fraction(25))
    )[0]


@given(shifts, shifts, st.sampled_from([8, 10]), st.booleans())
def test_a_thumbnail_is_the_cell_means_on_the_studio_scale(right, down, depth, full_range):
    padded = np.random.default_rng(1).integers(0, 1 << depth, (168, 300))
    y = padded.astype(np.uint8 if depth == 8 else np.uint16)[:, :280]
    picture = Picture(y, y, y, depth, full_range)

    scale, bias = picture.luma_levels
    cells = y[20 + down :, 20 + right :][:128, :240].reshape(8, 16, 12, 20).mean(axis=(1, 3))
    assert sign(picture, right, down)["thumbnail"] == pytest.approx(
        scale * cells.ravel() + bias, abs=1e-3
    )


@given(st.integers(20, 130), st.integers(20, 130), shifts, shifts, st.booleans())
def test_the_smallest_frames_are_sampled_within_their_bounds(
    width, height, right, down, interlaced
):
    surround = np.full((height + 60, width + 60), 255, np.uint8)
    y = surround[30:-30, 30:-30]
    y[:] = 100
    picture, video = Picture(y, y, y), VideoFormat(width, height, (25, 1), interlaced)

    assert set(sign(picture, right, down)["thumbnail"]) == {100}
    points = pick_points(picture, picture, video, 0)
    found = find(points, Search(Probe(0, b""), 0, 1), {0: picture, 1: picture}, video, Placement())
    assert set(points.luma) == {100} and found.chance == 0


@given(shifts, shifts, st.integers(0, 6))
def test_a_probe_is_found_in_time_and_place(right, down, frame):
    clip, video = pictures(8, 320, 180), VideoFormat(320, 180, (25, 1))
    points = pick_points(clip[frame + 1], clip[frame], video, frame)
    shown = {number: shifted(picture, right, down) for number, picture in enumerate(clip)}
    best = find(points, Search(Probe(0, b""), 0, 7), shown, video, Placement()).best[0]

    assert (best.placement, best.frame) == (Placement(right, down), frame + 1)


def test_borders_are_found_with_their_ramps_and_a_dark_frame_has_none():
    y = np.full((144, 176), 120, np.uint8)
    y[:10], y[10], y[:, -30:] = 16, 60, 16
    picture = Picture(y, y, y)

    assert find_borders(picture) == Region(12, 1, 143, 145)
    assert find_borders(black(picture)) is None


def test_levels_are_fitted_in_spite_of_a_logo_and_not_to_a_flat_picture():
    source = np.stack([np.random.default_rng(2).uniform(30, 220, 96), np.full(96, 80)]).astype(
        np.float32
    )
    shown = 0.9 * source + 12
    shown[:, :5] = 235
    fits = fit_levels(shown, source, np.ones(96, np.float32))

    assert fits[0] == pytest.approx([0.9, 12], abs=0.05)
    assert np.isnan(fits[1]).all()


@given(st.integers(0, 2**32), st.floats(0.1, 3))
def test_the_path_is_the_cheapest_of_all(seed, price):
    costs = np.random.default_rng(seed).random((5, 3), np.float32)

    def total(path):
        return costs[range(5), path].sum() + price * np.count_nonzero(np.diff(path, prepend=1))

    best = min(total(path) for path in np.ndindex((3,) * 5))
    assert total(cheapest_path(costs, 1, price)) == pytest.approx(best, abs=1e-4)


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 40)), max_size=12))
def test_a_track_keeps_the_latest_frames_and_knows_its_holes(puts):
    track, expected = Track(30), {}
    for mark, (first, count) in enumerate(puts):
        signatures = np.zeros(count, SIGNATURE)
        signatures["known"], signatures["peak"] = True, mark
        track.put(first, signatures)
        expected |= {frame: mark for frame in range(first, first + count) if frame >= track.first}

    kept = {frame: mark for frame, mark in expected.items() if frame >= track.first}
    assert {f: track.at(f)["peak"] for f in range(250) if track.at(f) is not None} == kept
    assert len(track.signatures) <= 30
