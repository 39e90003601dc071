"""Thresholds on what a signature says, shared by alignment and by fault detection.

A "level" is one step of 8-bit studio luma, on which black is 16 and white is 235.
"""

FLAT_CONTRAST_LEVELS = 1.0
"""A thumbnail whose standard deviation is below this shows nothing that could be matched."""
MOTIONLESS_LEVELS = 0.03
"""A frame with less motion than this repeats the one before, apart from an encoder's rounding."""
HELD_MOTION_RATIO = 0.25
"""A frame with less than this share of the source's motion is a repeat of the frame before, which
an encoder may have changed slightly."""
BLACK_PEAK_LEVELS = 30.0
"""A picture whose brightest cell is below this is black. It allows for noise and an offset."""
MIN_GAIN, MAX_GAIN = 0.6, 1.6
"""The luma gains that are searched. Beyond them, a fit is more likely to be of another picture."""
