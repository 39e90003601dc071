"""Compiles or loads the kernels that compare sound."""

import numpy as np

from rrvqm.detection.sound.history import SoundHistory
from rrvqm.detection.sound.matching import Fit, contour, peaks
from rrvqm.wire.sound import CELLS_PER_BLOCK, PackedSound


def warm_up_sound() -> None:
    history = SoundHistory(1.0)
    history.add([PackedSound(0, 1)])
    shape = contour(history.envelope(np.arange(CELLS_PER_BLOCK)))
    peaks(Fit.of(shape, shape).correlation)
