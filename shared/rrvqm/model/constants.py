"""The numbers that define the model."""

import math

_SHAPE = [x / 2 * math.exp(-((x / 2) ** 2) / 2) for x in range(1, 7)]
TAPS = tuple(value * 4 / 13 / sum(_SHAPE) for value in _SHAPE)
"""The edge filter at 1 to 6 pixels from its centre. The other side is the negative."""

EDGE_THRESHOLD = 20.0
HV_ANGLE = 0.225
"""An edge within so many radians of an axis is horizontal or vertical."""

SI_LOSS_FLOOR = 12.0
SI_GAIN_FLOOR = 8.0
HV_FLOOR = 3.0
CT_ATI_FLOOR = 3.0
CR_WEIGHT = 1.5

WORST_SHARE = 0.05
"""The share of blocks that si_loss, hv_loss and hv_gain look at."""
EXTREME_SHARE = 0.01
"""The share that chroma_extreme looks at."""

WEIGHTS = {
    "si_loss": -0.2097,
    "hv_loss": 0.5969,
    "hv_gain": 0.2483,
    "chroma_spread": 0.0192,
    "si_gain": -2.3416,
    "ct_ati_gain": 0.0431,
    "chroma_extreme": 0.0076,
}

HV_LOSS_THRESHOLD = 0.06
"""The model subtracts this from the square of `hv_loss`."""
MAX_SI_GAIN = 0.14
"""The model clips `si_gain` here."""
WORST_VQM = 1.5
"""Scores above 1 are compressed, and approach this."""
