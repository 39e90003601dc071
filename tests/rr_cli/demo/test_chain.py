from contextlib import closing
from fractions import Fraction

import numpy as np
import pytest

from rr_cli.demo import footage, schedule
from rr_cli.demo.chain import RECEIVERS, Chain
from tests.support.video import pictures, read_frames

BAR = 30


@pytest.fixture(scope="module")
def clip():
    return pictures(75, 320, 180)


def is_spoilt(path, clip, bar):
    """Whether the middle second differs from the clip far more than the other two do."""
    got = {round(f.time_s * 25): f.picture.y[bar : bar + 180] for f in read_frames(path)}

    def error(numbers):
        return max(np.abs(got[n].astype(int) - clip[n].y).mean() for n in numbers if n in got)

    return error(range(25, 50)) > 2 * max(error(range(25)), error(range(50, 75)))


@pytest.mark.parametrize("phase", schedule.PHASES[1::2], ids=lambda phase: phase.caption)
def test_each_fault_spoils_the_pictures_below_it_and_then_passes(tmp_path, clip, phase):
    with closing(Chain(footage.Footage(320, 180, Fraction(25), iter(clip)))) as chain:
        sent = [
            chain.transmit(picture, number, phase if 25 <= number < 50 else schedule.CLEAN)
            for number, picture in enumerate(clip)
        ]
    spoilt = set()
    for place, name in enumerate(RECEIVERS):
        path = tmp_path / f"{name}.ts"
        path.write_bytes(b"".join(datagram for frame in sent for datagram in frame[place]))
        if is_spoilt(path, clip, BAR if name == "letterboxed" else 0):
            spoilt.add(name)
    assert spoilt == (set(RECEIVERS) if phase.bitrate_share < 1 else {"troubled"})
