from fractions import Fraction

import numpy as np
import pytest

from rrvqm.extraction.probe import PATCH, pick_points, pixels_of, probe_period, sample_chroma
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Picture
from rrvqm.wire.packing import POINTS
from tests.support.impairments import shifted
from tests.support.video import pictures

VIDEO = VideoFormat(320, 180, (25, 1))


@pytest.mark.parametrize(("fps", "period"), [(1, 1), (25, 9), (30, 11), (50, 19), (60, 23)])
def test_probes_are_an_odd_number_of_frames_apart(fps, period):
    assert probe_period(Fraction(fps)) == period


@pytest.mark.parametrize("interlaced", [False, True])
def test_a_point_is_the_mean_of_its_patch_in_one_field(interlaced):
    video, (before, now) = VideoFormat(320, 180, (25, 1), interlaced), pictures(2, 320, 180)
    points = pick_points(now, before, video, seed=1)
    means = [
        now.y[row : row + PATCH : 2 if interlaced else 1, column : column + PATCH].mean()
        for row, column in zip(*pixels_of(points.places, video), strict=True)
    ]
    assert len(means) == POINTS and points.luma.tolist() == np.rint(means).tolist()


def test_points_cover_the_picture_and_gather_where_it_moves():
    (now,) = pictures(1, 320, 180)
    before = Picture(now.y.copy(), now.cb, now.cr)
    before.y[40:90, 200:280] = 0
    places = pick_points(now, before, VIDEO, seed=1).places
    rows, columns = pixels_of(places[:, 128:], VIDEO)

    assert len({(row // 32, column // 16) for row, column in places.T}) == 8 * 16
    assert ((rows > 40 - PATCH) & (rows < 90) & (columns > 200 - PATCH) & (columns < 280)).all()


def test_colour_samples_follow_a_shift():
    (picture,) = pictures(1, 320, 180)
    moved = shifted(picture, 12, -8)
    assert (sample_chroma(moved, 12, -8) == sample_chroma(picture, 0, 0)).all()
    assert (sample_chroma(moved, 0, 0) != sample_chroma(picture, 0, 0)).any()
