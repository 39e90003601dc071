from fractions import Fraction
from itertools import islice

import numpy as np
import pytest

from rr_cli.demo import footage, script
from rr_cli.demo.feed import Path
from rrvqm.media import Recording
from tests.support.video import pictures, read_frames, write_clip


@pytest.fixture(scope="module")
def clip():
    return pictures(75, 320, 180)


def received(tmp_path, clip, act):
    """A second of clean video, a second of the act, and a clean second again."""
    path = Path(footage.Footage(320, 180, Fraction(25), iter(clip)))
    with (tmp_path / "got.ts").open("wb") as file:
        for number, picture in enumerate(clip):
            file.writelines(path.carry(picture, number, act if 25 <= number < 50 else script.CLEAN))
    path.close()
    return {round(f.time_s * 25): f.picture.y for f in read_frames(tmp_path / "got.ts")}


@pytest.mark.parametrize("act", script.ACTS[1::2], ids=lambda act: act.caption)
def test_each_fault_spoils_the_picture_and_then_passes(tmp_path, clip, act):
    got = received(tmp_path, clip, act)

    def error(numbers):
        return max(np.abs(got[n].astype(int) - clip[n].y).mean() for n in numbers if n in got)

    assert error(range(25, 50)) > 2 * max(error(range(25)), error(range(50, 75)))


def test_the_script_repeats():
    assert script.act_at(0) == script.act_at(script.CYCLE_S + 1) == script.CLEAN
    assert script.act_at(script.CYCLE_S + 61).frozen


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
