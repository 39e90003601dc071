from fractions import Fraction

import numpy as np
import pytest

from rr_cli.demo import footage, schedule
from rr_cli.demo.feed import ReceiverPath
from tests.support.video import pictures, read_frames


@pytest.fixture(scope="module")
def clip():
    return pictures(75, 320, 180)


def received(tmp_path, clip, phase):
    """A second of clean video, a second of the phase, and a clean second again."""
    path = ReceiverPath(footage.Footage(320, 180, Fraction(25), iter(clip)))
    with (tmp_path / "got.ts").open("wb") as file:
        for number, picture in enumerate(clip):
            file.writelines(
                path.transmit(picture, number, phase if 25 <= number < 50 else schedule.CLEAN)
            )
    path.close()
    return {round(f.time_s * 25): f.picture.y for f in read_frames(tmp_path / "got.ts")}


@pytest.mark.parametrize("phase", schedule.PHASES[1::2], ids=lambda phase: phase.caption)
def test_each_fault_spoils_the_picture_and_then_passes(tmp_path, clip, phase):
    got = received(tmp_path, clip, phase)

    def error(numbers):
        return max(np.abs(got[n].astype(int) - clip[n].y).mean() for n in numbers if n in got)

    assert error(range(25, 50)) > 2 * max(error(range(25)), error(range(50, 75)))
