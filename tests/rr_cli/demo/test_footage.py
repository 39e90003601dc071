from itertools import islice

import numpy as np
import pytest

from rr_cli.demo import footage
from rrvqm.media import Recording
from tests.support.video import pictures, write_clip


def test_a_users_file_is_made_fit_for_the_encoder_and_looped(tmp_path):
    clip = pictures(3, 1280, 720)
    path = write_clip(tmp_path / "a.mkv", clip, 50, pixel_format="yuv422p10le")
    with Recording(str(path)) as recording:
        programme = footage.looped(recording)
        shown = list(islice(programme.pictures, 4))
    assert (programme.width, programme.height, programme.fps) == (496, 278, 50)
    assert (shown[0].y.shape, shown[0].cb.shape, shown[0].depth) == ((278, 496), (139, 248), 8)
    assert shown[0].y.mean() == pytest.approx(clip[0].y.mean(), abs=1)
    assert np.array_equal(shown[3].y, shown[0].y)
