import numpy as np
import pytest

from rrvqm.errors import WireError
from rrvqm.picture import Picture
from rrvqm.stills.image import decode_still, scale_down, still_size
from tests.support.impairments import shifted
from tests.support.overlays import still_of
from tests.support.video import pictures

(PICTURE,) = pictures(1, 320, 180)


@pytest.mark.parametrize(
    ("frame", "still"),
    [
        ((1920, 1080), (160, 90)),
        ((720, 576), (134, 108)),
        ((21, 20), (20, 20)),
        ((8192, 20), (640, 2)),
    ],
)
def test_a_still_keeps_the_shape_of_the_frame(frame, still):
    plane = np.zeros(frame[::-1], np.uint8)
    assert still_size(*frame) == still
    assert decode_still(still_of(Picture(plane, plane, plane)), still).shape == (3, *still[::-1])


@pytest.mark.parametrize(
    ("depth", "full_range", "white"), [(8, False, 235), (10, False, 940), (8, True, 255)]
)
def test_white_is_white_at_any_depth_and_range(depth, full_range, white):
    kind = np.uint8 if depth == 8 else np.uint16
    grey = np.full((90, 160), 1 << (depth - 1), kind)
    picture = Picture(np.full((180, 320), white, kind), grey, grey, depth, full_range)
    assert decode_still(still_of(picture), (160, 90))[:, 45, 80].tolist() == [255, 128, 128]


def test_a_shift_is_undone():
    moved = scale_down(shifted(PICTURE, 6, -4), 6, -4)
    assert np.array_equal(moved.y[4:-4, 4:-4], scale_down(PICTURE).y[4:-4, 4:-4])


def test_noise_is_coded_within_the_size():
    y, cb, cr = np.random.default_rng(0).integers(16, 236, (3, 90, 160), np.uint8)
    assert len(still_of(Picture(y, cb, cr), 1800)) <= 1800


def test_a_still_of_another_size_is_not_decoded():
    with pytest.raises(WireError, match="160x90, not 134x108"):
        decode_still(still_of(PICTURE), (134, 108))
