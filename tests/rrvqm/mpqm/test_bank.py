import math

import numpy as np
import pytest

from rrvqm.mpqm.bank import FilterBank
from rrvqm.mpqm.pooling import CHANNELS

SIDE, PER_DEGREE = 300, 60


BANK = FilterBank(SIDE, SIDE, PER_DEGREE)


def distances(angle):
    rows, columns = np.indices((SIDE, SIDE)) - SIDE / 2
    return (columns * math.cos(angle) + rows * math.sin(angle)).astype(np.float32)


def responses(cycles_per_degree, angle):
    """Each band's answer, at the picture's centre, to a grating of amplitude 1."""
    grating = np.cos(2 * np.pi * cycles_per_degree / PER_DEGREE * distances(angle))
    answers = {}
    for band, amplitudes in zip(BANK.bands, BANK.amplitudes(grating), strict=True):
        row, column = (
            np.searchsorted(e, SIDE / 2) - 1 for e in (band.row_edges, band.column_edges)
        )
        answers[band.cycles_per_degree, band.angle] = amplitudes[row, column]
    return answers


def test_there_are_17_spatial_and_2_temporal_channels():
    assert (len(BANK.bands), CHANNELS) == (17, 34)


@pytest.mark.parametrize("peak", [2, 4, 8, 16])
@pytest.mark.parametrize("angle", [0, math.pi / 4, math.pi / 2, 3 * math.pi / 4])
def test_each_channel_is_tuned_to_its_grating_and_an_octave_wide(peak, angle):
    answers = responses(peak, angle)
    assert answers.pop((peak, angle)) == pytest.approx(1, abs=0.01)
    assert max(answers.values()) < 0.25
    for edge in (2 / 3, 4 / 3):
        assert responses(peak * edge, angle)[peak, angle] == pytest.approx(0.5, abs=0.01)


def test_a_flat_level_reaches_the_isotropic_channel_alone():
    answers = responses(0, 0)
    assert answers.pop((1, None)) == pytest.approx(1, abs=1e-4)
    assert max(answers.values()) < 1e-4
