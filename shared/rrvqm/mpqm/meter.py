"""MPQM over a stream of aligned pictures."""

from collections.abc import Sequence
from concurrent.futures import Executor

import numpy as np

from rrvqm.errors import InputError
from rrvqm.geometry import Correction, Region, VideoFormat
from rrvqm.mpqm import vision
from rrvqm.mpqm.analysis import Analyser, Interval
from rrvqm.mpqm.report import MeanDistortion, Report, Second, WorstBlock, rate
from rrvqm.mpqm.vision import Array
from rrvqm.picture import Picture

MIN_SIDE = 16
"""The least width and height, in pixels, of the region that is compared."""

_UNCORRECTED = Correction()


class Meter:
    """Measures one pair of videos. Call `add` with each pair of pictures in order, then `finish`.

    `distance` is the viewing distance in picture heights. Raises `SettingError` if it is out of
    range. With an executor, the work uses two threads. The `ignored` rectangles, in the original's
    pixels, are not rated.
    """

    def __init__(
        self,
        video: VideoFormat,
        distance: float | None = None,
        executor: Executor | None = None,
        ignored: Sequence[Region] = (),
    ) -> None:
        self._executor, self._ignored = executor, ignored
        self._distance = vision.default_distance(video.height) if distance is None else distance
        vision.check_distance(self._distance)
        self._pixels_per_degree = vision.pixels_per_degree(video.height, self._distance)
        self._fps = video.fps
        self._whole = Region(0, 0, video.height, video.width)
        self._region = self._whole
        self._analyser: Analyser | None = None
        # The original's frame numbers of the next pair, and of the start of the next interval.
        self._next_frame = self._next_interval = 0
        self._total = MeanDistortion()
        self._second = MeanDistortion()
        self._second_s = 0
        self._timeline: list[Second] = []
        self._worst: WorstBlock | None = None

    def seek(self, frame: int) -> None:
        """Set the original's frame number for the next pair. A jump restarts the filters."""
        if frame != self._next_frame:
            self._drain()
            self._next_frame = self._next_interval = frame

    def add(
        self,
        original: Picture,
        processed: Picture,
        correction: Correction = _UNCORRECTED,
        valid: Region | None = None,
    ) -> None:
        """Compare the part of `valid`, in the original's coordinates, that both pictures show.

        Raises InputError if a picture has the wrong size, or that part is too small.
        """
        for picture in (original, processed):
            if picture.y.shape != (self._whole.height, self._whole.width):
                raise InputError(
                    f"a frame is {picture.width}x{picture.height}, "
                    f"not {self._whole.width}x{self._whole.height}"
                )
        shown = self._whole & _moved(self._whole, -correction.shift_y, -correction.shift_x)
        region = shown if valid is None else shown & valid
        if self._analyser is None or region != self._region:
            self._drain()
            self._analyser = self._new_analyser(region)
            self._region = region
        pair = _luma(original, region, _UNCORRECTED), _luma(processed, region, correction)
        self._next_frame += 1
        for interval in self._analyser.add(*pair):
            self._record(interval, self._analyser)

    def finish(self) -> Report:
        """The report on all the pairs that were added. Raises `InputError` if there were none."""
        self._drain()
        if not self._total.frames:
            raise InputError("there are no frames to compare")
        self._end_second()
        return Report(
            **self._total.summary(),
            frames=self._total.frames,
            viewing_distance=self._distance,
            pixels_per_degree=self._pixels_per_degree,
            worst_block=self._worst,
            timeline=self._timeline,
        )

    def _new_analyser(self, region: Region) -> Analyser:
        if min(region.height, region.width) < MIN_SIDE:
            raise InputError(
                f"the picture is {max(region.width, 0)}x{max(region.height, 0)}, "
                f"and MPQM needs {MIN_SIDE}x{MIN_SIDE} or more"
            )
        ignored = [_moved(part, -region.top, -region.left) for part in self._ignored]
        return Analyser(
            region.height,
            region.width,
            float(self._fps),
            self._pixels_per_degree,
            self._executor,
            ignored,
        )

    def _drain(self) -> None:
        """Record what is still in the analyser's filters, and discard the analyser."""
        if self._analyser is not None:
            for interval in self._analyser.finish():
                self._record(interval, self._analyser)
            self._analyser = None

    def _record(self, interval: Interval, analyser: Analyser) -> None:
        time_s = float(self._next_interval / self._fps)
        self._next_interval += interval.frames
        if int(time_s) != self._second_s:
            self._end_second()
            self._second_s = int(time_s)
        if interval.blocks.max() > (self._worst.distortion if self._worst else 0):
            row, column = np.unravel_index(interval.blocks.argmax(), interval.blocks.shape)
            top, bottom = map(round, analyser.row_edges[row : row + 2] + self._region.top)
            left, right = map(round, analyser.column_edges[column : column + 2] + self._region.left)
            self._worst = WorstBlock(
                **rate(float(interval.blocks.max())),
                time_s=time_s,
                region=Region(top, left, bottom, right),
            )
        self._total.add(interval)
        self._second.add(interval)

    def _end_second(self) -> None:
        if self._second.frames:
            self._timeline.append(Second(**self._second.summary(), time_s=self._second_s))
        self._second = MeanDistortion()


def _moved(region: Region, down: int, right: int) -> Region:
    return Region(
        region.top + down, region.left + right, region.bottom + down, region.right + right
    )


def _luma(picture: Picture, region: Region, correction: Correction) -> Array:
    """The region's luma on the 8-bit studio scale, with the correction undone."""
    at = _moved(region, correction.shift_y, correction.shift_x)
    scale, black = picture.luma_levels
    luma = picture.y[at.top : at.bottom, at.left : at.right].astype(np.float32)
    luma *= scale / correction.gain
    luma += (black - correction.offset) / correction.gain
    return luma
