import numpy as np
import pytest

from rrvqm.mpqm import vision
from rrvqm.mpqm.temporal import TemporalFilter


def filtered(signal, fps):
    stream = TemporalFilter(fps, (1,))
    outputs = [output for value in signal for output in stream.push(value[None])]
    return np.array([*outputs, *stream.flush()])[..., 0]


@pytest.mark.parametrize("fps", [10, 24, 25, 30, 50, 60])
def test_the_temporal_filters_have_the_mechanisms_gains_and_no_lag(fps):
    flash = np.zeros(60, np.float32)
    flash[30] = 1
    impulses = filtered(flash, fps)
    assert impulses.shape == (60, 2) and impulses[:, 0].argmax() == 30
    wanted = np.abs(vision.temporal_responses(np.fft.rfftfreq(60, 1 / fps)))
    errors = np.abs(np.abs(np.fft.rfft(impulses.T)) - wanted)
    # A sampled filter's gain has to level off at half the frame rate; the eye's does not.
    assert errors[:, :25].max() < 0.06 and errors.max() < 0.12


def test_a_clips_ends_are_not_flashes():
    assert filtered(np.ones(5, np.float32), 25) == pytest.approx(np.tile([1, 0], (5, 1)), abs=1e-6)
