from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rrvqm.extraction.probe import pick_points
from rrvqm.extraction.shift_search import find_probe
from rrvqm.extraction.signature import SignatureExtractor, SignatureTrack, cell_weights
from rrvqm.geometry import Region, VideoFormat
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Placement, Probe, Search
from rrvqm.wire.packing import SIGNATURE
from tests.rrvqm.extraction.grey import grey

shifts = st.integers(-20, 20)


def signature_of(picture, *shift):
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
    assert signature_of(picture, right, down)["thumbnail"] == pytest.approx(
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

    assert set(signature_of(picture, right, down)["thumbnail"]) == {100}
    points = pick_points(picture, picture, video, 0)
    found = find_probe(
        points, Search(Probe(0, b""), 0, 1), {0: picture, 1: picture}, video, Placement()
    )
    assert set(points.luma) == {100} and found.chance == 0


def test_motion_is_the_change_since_the_picture_before_and_the_peak_sees_a_small_light():
    extractor, frame = SignatureExtractor(280, 168), Frame(None, 1.5, Fraction(25), seen_s=7.0)
    lit = grey(30, 280, 168)
    lit.y[20:24, 20:25] = 230  # Exactly one of the 32 by 48 fine cells.
    clip = grey(20, 280, 168), grey(30, 280, 168), lit
    signatures = np.concatenate([extractor.extract(picture, frame) for picture in clip])

    assert signatures["motion"] == pytest.approx([0, 10, 200 / np.sqrt(32 * 48)])
    assert signatures["peak"].tolist() == [20, 30, 230]
    assert signatures[["time_s", "seen_s", "known"]][0].tolist() == (1.5, 7.0, True)


@pytest.mark.parametrize(
    ("picture", "rows"),
    [
        (Region(22, 0, 146, 280), range(8)),
        (Region(23, 0, 145, 280), range(1, 7)),
        (Region(68, 0, 100, 280), range(3, 5)),
        (Region(68, 0, 90, 280), range(8)),  # One row of cells is too few to go by.
    ],
)
def test_cells_in_a_border_are_left_out(picture, rows):
    weights = cell_weights(VideoFormat(280, 168, (25, 1)), picture).reshape(8, 12)
    assert weights.tolist() == [[row in rows] * 12 for row in range(8)]


@given(st.lists(st.tuples(st.integers(0, 200), st.integers(1, 40)), max_size=12))
def test_a_track_keeps_the_latest_frames_and_knows_its_holes(puts):
    track, expected = SignatureTrack(30), {}
    for mark, (first, count) in enumerate(puts):
        signatures = np.zeros(count, SIGNATURE)
        signatures["known"], signatures["peak"] = True, mark
        track.put(first, signatures)
        expected |= {frame: mark for frame in range(first, first + count) if frame >= track.first}

    kept = {frame: mark for frame, mark in expected.items() if frame >= track.first}
    assert {f: track.at(f)["peak"] for f in range(250) if track.at(f) is not None} == kept
    assert len(track.signatures) <= 30
