import numpy as np
import pytest

from rrvqm.mpqm import vision
from rrvqm.mpqm.vision import TemporalFilter


def test_one_mechanism_is_low_pass_and_the_other_band_pass():
    sustained, transient = np.abs(vision.temporal_responses(np.arange(400) / 10))
    assert (sustained.argmax() / 10, transient.argmax() / 10) == vision.MECHANISMS_HZ
    assert transient[0] == 0


def test_sensitivity_peaks_near_4_cycles_per_degree_and_lower_for_flicker():
    assert max((1, 2, 4, 8, 16), key=lambda cycles: vision.sensitivity(cycles, 0)) == 4
    assert max((1, 2, 4, 8, 16), key=lambda cycles: vision.sensitivity(cycles, 8)) == 2
    # At 3 degrees a second and 1 cycle per degree: 6.1 * 3 * 39.478 * exp(-1.3689).
    assert vision.sensitivity(1, 3) == pytest.approx(183.79, abs=0.01)


def test_masking_starts_at_the_threshold_and_follows_its_slope():
    maskers = np.array([0, 0.9, 1, 10], np.float32)
    assert vision.masked(np.ones(4, np.float32), maskers) == pytest.approx([1, 1, 1, 10**-0.7])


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
