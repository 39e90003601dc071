import numpy as np
import pytest

from rrvqm.picture import Picture, flatten

PADDED = np.arange(40, dtype=np.uint16).reshape(4, 10)


@pytest.mark.parametrize("plane", [PADDED, PADDED[:, :7], PADDED[::-1], PADDED.T])
def test_a_flat_view_finds_every_sample_by_its_stride(plane):
    samples, stride = flatten(plane)
    rows, columns = np.indices(plane.shape)
    assert (samples[rows * stride + columns] == plane).all()


@pytest.mark.parametrize(
    ("depth", "full_range", "black", "white", "neutral"),
    [(8, False, 16, 235, 128), (10, False, 64, 940, 512), (10, True, 0, 1023, 512)],
)
def test_levels_lead_to_the_studio_scale(depth, full_range, black, white, neutral):
    picture = Picture(PADDED, PADDED, PADDED, depth, full_range)
    assert np.polyval(picture.luma_levels, [black, white]) == pytest.approx([16, 235])
    assert np.polyval(picture.chroma_levels, neutral) == pytest.approx(128)


def test_weaving_takes_one_field_from_an_earlier_picture_of_the_same_layout():
    ones, zeros = np.ones((4, 2), np.uint8), np.zeros((4, 2), np.uint8)
    now, earlier = Picture(ones, ones, ones), Picture(zeros, zeros, zeros)
    assert now.woven(earlier, 0).y[:, 0].tolist() == [0, 1, 0, 1]
    assert now.woven(earlier, 1).cr[:, 0].tolist() == [1, 0, 1, 0]
    assert now.woven(Picture(zeros, zeros[:2], zeros[:2]), 0) is now
