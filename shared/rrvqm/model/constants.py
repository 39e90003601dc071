"""The numbers that define the General Model.

They are from Pinson and Wolf (2004): section VII has the parameters, and VIII their weights.
"""

import math

_SHAPE = [x / 2 * math.exp(-((x / 2) ** 2) / 2) for x in range(1, 7)]
TAPS = tuple(value * 4 / 13 / sum(_SHAPE) for value in _SHAPE)
"""The edge filter's taps at 1 to 6 pixels from its centre. Those on the other side are negated."""

EDGE_THRESHOLD = 20.0
"""A pixel is an edge if its spatial information (SI), the size of its gradient, is above this."""
HV_ANGLE = 0.225
"""An edge within this many radians of an axis counts as horizontal or vertical (HV)."""

SI_LOSS_FLOOR = 12.0
SI_GAIN_FLOOR = 8.0
HV_FLOOR = 3.0
CT_ATI_FLOOR = 3.0
"""Each feature is raised to its floor before two are compared, so that a change too faint to see
does not give a large ratio."""
CR_WEIGHT = 1.5
"""In the distance between two colours, Cr counts this many times as much as Cb."""

TIME_LEVEL = 0.1
"""si_loss, chroma_spread and ct_ati_gain are pooled over time as their 10% level: the value that
is this share of the way up when they are sorted."""
WORST_SHARE = 0.05
"""si_loss, hv_loss and hv_gain are pooled over space as the mean of this worst share of blocks."""
EXTREME_SHARE = 0.01
"""chroma_extreme is taken from this worst share of blocks."""

WEIGHTS = {
    "si_loss": -0.2097,
    "hv_loss": 0.5969,
    "hv_gain": 0.2483,
    "chroma_spread": 0.0192,
    "si_gain": -2.3416,
    "ct_ati_gain": 0.0431,
    "chroma_extreme": 0.0076,
}
"""VQM is the sum of the seven parameters, each multiplied by its weight."""

HV_LOSS_THRESHOLD = 0.06
"""The model subtracts this from the square of `hv_loss`."""
CHROMA_SPREAD_THRESHOLD = 0.6
"""The model subtracts this from `chroma_spread`."""
SI_GAIN_THRESHOLD = 0.004
"""The model subtracts this from `si_gain`."""
MAX_SI_GAIN = 0.14
"""The model then clips `si_gain` here, which limits the reward for sharpening."""
WORST_VQM = 1.5
"""Scores above 1 are compressed (the paper says "crushed"), so that they only approach this."""
