"""A picture that a destination holds, and how it is brought to the source's raster."""

from dataclasses import dataclass, replace

from rrvqm.extraction.luma import Luma, field_rows
from rrvqm.extraction.resampling import resample
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Placement

import numpy as np


@dataclass(frozen=True, slots=True)
class HeldFrame:
    """A frame as it was received, or one field of a frame that has been split."""

    number: int
    frame: Frame
    parity: int | None = None
    """The field, if it is one: 0 for the even rows and 1 for the odd ones."""

    @property
    def luma(self) -> Luma:
        return Luma(self.frame.picture, self.parity)
