from fractions import Fraction

import pytest

from rrvqm.media.timing import rates
from tests.rrvqm.media.checks import NTSC, timestamps


@pytest.mark.parametrize(
    ("stamps", "declared", "expected"),
    [
        (timestamps(range(16), 30), [], 30),
        (timestamps(range(16), NTSC), [30], NTSC),
        (timestamps(range(16), 24), [25], 24),
        (timestamps(range(16), 25), [50], 25),
        (timestamps(range(16), 17), [], 17),
        (timestamps([0, 1, 2, 5, 6, 7, 8, 12, 13], 50), [], 50),
        (timestamps([0, 3, 6, 7, 10, 13, 16], 30), [30], 30),
        ([round(s, 3) for s in timestamps(range(16), NTSC)], [NTSC], NTSC),
        ([round(s, 3) for s in timestamps(range(16), 30)], [30], 30),
        (timestamps([n * 5 // 2 for n in range(16)], 2 * NTSC), [NTSC], Fraction(24000, 1001)),
        (timestamps(range(16), 25.6), [25], 25),
        (timestamps(range(16), 24.4), [25], 25),
        (timestamps(range(16), 25.5), [], 25),
        (timestamps(range(16), 26), [26], 26),
        (timestamps([0, 1]), [30], 30),
        ([None] * 16, [], None),
    ],
)
def test_the_rate_is_what_the_timestamps_bear_out(stamps, declared, expected):
    assert rates.choose(rates.intervals(stamps), [Fraction(d) for d in declared]) == expected


@pytest.mark.parametrize(("measured", "fps"), [(30.001, 30), (29.97, NTSC), (12.5, 12.5), (7, 7)])
def test_rates_snap(measured, fps):
    assert rates.snap(measured) == fps


@pytest.mark.parametrize(
    ("given", "tick_s", "first"),
    [
        (["77/3"], 1e-3, 25),
        (["24.4", "24.7"], 1e-3, 25),
        (["49"], 1e-3, 49),
        (["24.5"], 2 / 49, 24.5),
    ],
)
def test_a_containers_rate_loses_its_drift_unless_it_was_stated(given, tick_s, first):
    assert rates.nominal([Fraction(fps) for fps in given], tick_s)[0] == first
