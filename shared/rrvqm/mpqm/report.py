"""MPQM's results, and the two scales that they are given on."""

import math
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from rrvqm.geometry import Region
from rrvqm.mpqm.analysis import Interval
from rrvqm.mpqm.pooling import AREAS

_QUALITY_SCALE = 0.623
"""The constant N of the paper's equation 2."""


def quality(distortion: float) -> float:
    """The quality rating of the paper's equation 2, from 5 (best) down to 1."""
    return max(5 / (1 + _QUALITY_SCALE * distortion), 1.0)


def mpsnr(distortion: float) -> float | None:
    """The masked PSNR, in visual decibels. With no distortion it is infinite, given as None."""
    return 20 * math.log10(255 / distortion) if distortion > 0 else None


class Rating(Struct, frozen=True, kw_only=True):
    quality: float
    mpsnr: float | None
    distortion: float
    """The paper's E, in just noticeable differences."""


class Area(Rating, frozen=True, kw_only=True):
    share: float
    """The share of the original's pixels that are in this kind of area."""


class Summary(Rating, frozen=True, kw_only=True):
    """The whole picture, and each kind of area that the original has."""

    contours: Area | None
    textures: Area | None
    uniform: Area | None


class Second(Summary, frozen=True, kw_only=True):
    time_s: float
    """When this second starts in the original."""


class WorstBlock(Rating, frozen=True, kw_only=True):
    time_s: float
    region: Region
    """Where the block is in the original. `time_s` is also the original's."""


class Report(Summary, frozen=True, kw_only=True):
    model: Literal["mpqm"] = "mpqm"
    frames: int
    viewing_distance: float
    """In picture heights."""
    pixels_per_degree: float
    worst_block: WorstBlock | None
    timeline: list[Second]


class MeanDistortion:
    """Accumulates the mean distortion of any number of intervals."""

    def __init__(self) -> None:
        self.frames = 0
        self._distortion = 0.0
        self._area_distortions = np.zeros(len(AREAS))
        self._area_frames = np.zeros(len(AREAS))

    def add(self, interval: Interval) -> None:
        self.frames += interval.frames
        self._distortion += (
            float(np.average(interval.blocks, weights=interval.weights)) * interval.frames
        )
        self._area_distortions += interval.areas * interval.shares * interval.frames
        self._area_frames += interval.shares * interval.frames

    def summary(self) -> dict[str, Any]:
        """The fields of a `Summary`. At least one interval must have been added."""
        fields = rate(self._distortion / self.frames)
        for index, name in enumerate(AREAS):
            fields[name] = None
            if frames := float(self._area_frames[index]):
                distortion = float(self._area_distortions[index]) / frames
                fields[name] = Area(**rate(distortion), share=frames / self.frames)
        return fields


def rate(distortion: float) -> dict[str, Any]:
    """The fields of a `Rating`."""
    return {"quality": quality(distortion), "mpsnr": mpsnr(distortion), "distortion": distortion}
