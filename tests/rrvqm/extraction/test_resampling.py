import numpy as np
import pytest

from rrvqm.extraction.resampling import Luma, resample
from rrvqm.geometry import Geometry, Region, Registration, VideoFormat
from tests.rrvqm.extraction.noise import LAYOUTS, noise, planes
from tests.support.chains import Framing
from tests.support.video import pictures

VIDEO = VideoFormat(64, 48, (25, 1))


def plain_weights(centres, pitch, samples):
    """Keys's cubic with a = -0.6, from the `samples` at those positions to each of `centres`."""
    x = np.abs(samples - centres[:, None]) / max(pitch, 1)
    near, far = 1.4 * x**3 - 2.4 * x**2 + 1, -0.6 * (x**3 - 5 * x**2 + 8 * x - 4)
    weights = np.select([x < 1, x < 2], [near, far])
    return weights / weights.sum(axis=1, keepdims=True)


def plain_plane(plane, edges, shape, fields):
    """The part of the plane between the edges, which are inside it, at that shape."""
    top, left, bottom, right = edges
    down, across = (bottom - top) / shape[0], (right - left) / shape[1]
    rows, own_rows = top + (np.arange(shape[0]) + 0.5) * down, np.arange(len(plane)) + 0.5
    columns = left + (np.arange(shape[1]) + 0.5) * across
    lines = plane @ plain_weights(columns, across, np.arange(plane.shape[1]) + 0.5).T
    if not fields:
        return plain_weights(rows, down, own_rows) @ lines
    result = np.empty(shape)
    for field, own in enumerate(fields):
        weights = plain_weights(rows[field::2] / 2, down, own_rows[own::2] / 2)
        result[field::2] = weights @ lines[own::2]
    return result


@pytest.mark.parametrize("fields", [(), (0, 1), (1, 0)], ids=["frame", "fields", "reframed"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "edges",
    [(9.3, 4.0, 43.1, 68.0), (2.5, 0.25, 67.75, 95.5), (4.5, 7.5, 52.5, 71.5)],
    ids=["enlarged", "shrunk", "half a pixel"],
)
def test_it_equals_the_plain_version(edges, layout, fields):
    picture = noise(96, 72, layout)
    result = resample(picture, Registration(Geometry(*edges), 96, 72), VIDEO, fields)

    steps = (1, 1), picture.chroma_step, picture.chroma_step
    for plane, made, step in zip(planes(picture), planes(result), steps, strict=True):
        shape = tuple(np.floor_divide(VIDEO.shape, step))
        plain = plain_plane(plane, np.divide(edges, step * 2), shape, fields)
        assert np.abs(made - plain.clip(0, (1 << picture.depth) - 1)).max() < 0.51
    assert result.depth == picture.depth


@pytest.mark.parametrize("window", [Region(20, 0, 124, 176), Region(8, 12, 200, 232)], ids=str)
def test_it_agrees_with_ffmpegs_scaler(window):
    """Fields are not compared, since FFmpeg scales each as if it were a whole picture."""
    framing = Framing(Region(0, 0, 144, 176), window, (240, 208))
    [shown] = framing.apply(pictures(1))
    [theirs] = framing.undo([shown], (176, 144))
    registration = Registration(framing.geometry(176, 144), 240, 208)
    ours = resample(shown, registration, VideoFormat(176, 144, (25, 1)))

    # FFmpeg crops first, so the bars do not reach its outermost pixels.
    for own, other in zip(planes(ours), planes(theirs), strict=True):
        assert np.abs(own.astype(int) - other)[6:-6, 6:-6].mean() < 0.5


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_shift_by_whole_pixels_is_copied_and_what_is_not_shown_is_black(layout):
    picture = noise(64, 48, layout)
    result = resample(picture, Registration(Geometry(-4.0, 30.0, 44.0, 94.0), 64, 48), VIDEO)

    assert np.array_equal(result.y[4:, :34], picture.y[:44, 30:])
    unit = 1 << (picture.depth - 8)
    assert (result.y[:4] == 16 * unit).all() and (result.y[:, 34:] == 16 * unit).all()
    assert (result.cb[:, 17:] == 128 * unit).all()


def test_a_geometry_outside_the_frame_gives_black():
    outside = Registration(Geometry(100.5, 0.0, 150.0, 64.0), 64, 48)
    assert (resample(noise(64, 48), outside, VIDEO).y == 16).all()


@pytest.mark.parametrize("fields", [(), (0, 1)])
def test_a_plane_of_one_sample_is_stretched_and_not_read_past(fields):
    picture = noise(2, 2)
    result = resample(picture, Registration.whole(2, 2), VIDEO, fields)
    assert (result.cb[12] == picture.cb[0, 0]).all()


def overlaps(edges, starts, ends):
    """How much of each sample, from its start to its end, lies in each cell."""
    return (np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts)).clip(0)


@pytest.mark.parametrize("field", [None, 0, 1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_area_means_weigh_each_pixel_by_its_share_of_the_cell(layout, field):
    picture = noise(40, 30, layout)
    rows, columns = np.array([-3.0, 4.5, 4.75, 19.2, 33.0]), np.array([-1.5, 0.4, 17.0, 17.6, 44.0])
    # A field's row is twice as high as a frame's, around the same centre.
    own, half = (np.arange(30), 0.5) if field is None else (np.arange(field, 30, 2), 1.0)
    down = overlaps(rows, own + 0.5 - half, own + 0.5 + half)
    across = overlaps(columns, np.arange(40), np.arange(1, 41))
    studio = picture.y[own] / (1 << (picture.depth - 8))
    plain = down @ studio @ across.T / np.outer(down.sum(axis=1), across.sum(axis=1))

    assert Luma(picture, field).area_means(rows, columns) == pytest.approx(plain, abs=0.01)


def test_a_cell_outside_the_frame_has_no_mean():
    edges = np.array([-20.0, -5.0, 10.0, 50.0, 60.0])
    means = Luma(noise(40, 30)).area_means(edges, edges)

    inside = [False, True, True, False]
    assert np.array_equal(~np.isnan(means), np.outer(inside, inside))
