"""A picture that a destination holds, and how it is brought to the source's raster."""

from dataclasses import dataclass, replace

import numpy as np

from rrvqm.extraction.formats import picture_for
from rrvqm.extraction.resampling import Luma, deinterlaced, resample
from rrvqm.extraction.signature import fine_edges
from rrvqm.geometry import Registration, VideoFormat
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import Placement
from rrvqm.wire.packing import Floats


@dataclass(frozen=True, slots=True)
class HeldFrame:
    """A frame, or one field of a frame that has been split."""

    number: int
    frame: Frame
    before: Picture | None = None
    """The picture before it, for reframing and deinterlacing. None if neither can be needed, or
    after a break."""
    parity: int | None = None
    """The field, if it is one: 0 for the even rows and 1 for the odd ones."""
    is_resized: bool = False
    """It has been scaled to the source's size. Resampling it again would blur it."""

    @property
    def luma(self) -> Luma:
        return Luma(self.frame.picture, self.parity)

    @property
    def nbytes(self) -> int:
        return self.frame.picture.nbytes // (1 if self.parity is None else 2)

    def can_show(self, placement: Placement) -> bool:
        """Whether `picture` would be fit to score."""
        lacks_field = placement.is_reframed and self.before is None
        return not lacks_field and not (self.is_resized and placement.registration is not None)

    def picture(
        self,
        placement: Placement,
        video: VideoFormat,
        following: "HeldFrame | None" = None,
        is_paired: bool = False,
    ) -> Picture:
        """The picture on the source's raster, apart from the placement's shift.

        A field is woven with the `following` one if it `is_paired`, which means that both show the
        same source frame. Otherwise it is deinterlaced.
        """
        frame, picture = self.frame, self.reframed(placement)
        fields: tuple[int, ...] = ()
        if self.parity is not None:
            picture = self._whole(self.parity, following, is_paired)
        elif video.interlaced and frame.interlaced:
            # Reframing moves each field to the other's rows.
            fields = (1, 0) if placement.is_reframed else (0, 1)
        if placement.registration is None and picture.y.shape == video.shape:
            return picture
        registration = placement.registration or Registration.whole(video.width, video.height)
        if registration.is_whole and picture is frame.picture and bool(fields) == frame.interlaced:
            return picture_for(frame, video)
        return resample(picture, registration, video, fields)

    def fine_cells(self, placement: Placement, video: VideoFormat) -> Floats:
        """The means of a signature's fine cells. Those out of view get the mean of the others."""
        picture = self.reframed(placement)
        top, left, bottom, right = placement.registration_in(video).edges_in(
            picture.width, picture.height
        )
        rows, columns = fine_edges(video.width, video.height)
        cells = Luma(picture, self.parity).area_means(
            top + rows * ((bottom - top) / video.height),
            left + columns * ((right - left) / video.width),
        )
        hidden = np.isnan(cells)
        cells[hidden] = 0 if hidden.all() else cells[~hidden].mean()
        return cells

    def reframed(self, placement: Placement) -> Picture:
        """The picture as it is held, with one field from the frame before if it is reframed."""
        if placement.field is None or placement.weave or self.before is None:
            return self.frame.picture
        return self.frame.picture.woven(self.before, placement.field)

    def _whole(self, parity: int, following: "HeldFrame | None", is_paired: bool) -> Picture:
        picture = self.frame.picture
        after = following.frame.picture if following else picture
        if is_paired:
            return after.woven(picture, parity)
        before, after = (
            other if other and other.has_layout_of(picture) else picture
            for other in (self.before, after)
        )
        return deinterlaced(picture, parity, before, after)


def split_fields(number: int, frame: Frame, before: Picture | None = None) -> list[HeldFrame]:
    """The two fields of an interlaced frame, each with its own number and time."""
    first, late_s = int(not frame.top_field_first), float(1 / (2 * frame.fps))
    earlier = replace(frame, fps=2 * frame.fps)
    later = replace(
        earlier, time_s=frame.time_s + late_s, seen_s=frame.seen_s + late_s, after_break=False
    )
    return [
        HeldFrame(number, earlier, before, first),
        HeldFrame(number + 1, later, before, 1 - first),
    ]
