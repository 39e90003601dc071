"""The luma of a receiver's frames at the points of the source's probes, under any geometry."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rrvqm.extraction.luma import REACH, Luma
from rrvqm.extraction.probe import PATCH, pixels_of
from rrvqm.extraction.registration.regression import Doubles, Edges, Samples
from rrvqm.extraction.registration.warp import Warp, displacements
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.payloads import Floats, Points

_NOISE_LEVELS = 0.5
_MID_GREY_LEVELS = 128.0
_MIN_POINTS = 16
"""A field of a probe with fewer points in view cannot tell one frame from the next."""


@dataclass(frozen=True, slots=True)
class ProbedField:
    """The points of one probe that show one instant: all of them, or those of one field."""

    frame: int
    parity: int | None
    corners: Doubles
    """The top row and left column of each point's patch."""
    luma: Doubles


@dataclass(frozen=True, slots=True)
class PointMatch:
    """How the points of a probed field fit each of the receiver's pictures that were tried."""

    probed: ProbedField
    errors: list[float]
    profiles: Floats
    """In the picture that fits best. See `Luma.profiles`."""

    @property
    def best(self) -> int:
        return self.errors.index(min(self.errors))


def probed_fields(frame: int, points: Points, video: VideoFormat) -> list[ProbedField]:
    corners, luma = np.stack(pixels_of(points.places, video), axis=1), points.luma.astype(float)
    if not video.interlaced:
        return [ProbedField(frame, None, corners.astype(float), luma)]
    chosen = [corners[:, 0] % 2 == parity for parity in (0, 1)]
    return [
        ProbedField(frame, n, corners[own].astype(float), luma[own]) for n, own in enumerate(chosen)
    ]


class PointSampler:
    """`view` is the picture area of the receiver's frames."""

    def __init__(self, view: Region, video: VideoFormat) -> None:
        self._view = np.array([view.top, view.left]), np.array([view.bottom, view.right])
        self._source_size = np.array([video.height, video.width])
        self._taps = np.full((2, PATCH), 1 / PATCH, np.float32)
        if video.interlaced:
            self._taps[0] = np.resize([2 / PATCH, 0], PATCH)

    def match(
        self, edges: Edges, probed: ProbedField, lumas: Sequence[Luma], warp: Warp | None = None
    ) -> PointMatch | None:
        """Returns None if there is no picture to try, or too few of the points are in view."""
        pitch = (edges[2:] - edges[:2]) / self._source_size
        starts = edges[:2] + (probed.corners + 0.5) * pitch
        if warp is not None:
            starts += displacements(warp, probed.corners / self._source_size) * pitch
        is_inside = (starts - pitch >= self._view[0]) & (starts + PATCH * pitch <= self._view[1])
        shown = is_inside.all(axis=1)
        if not lumas or (warp is None and shown.sum() < _MIN_POINTS):
            return None
        rows, columns = np.ascontiguousarray(starts.T)
        tried = [luma.profiles(rows, columns, (pitch[0], pitch[1]), self._taps) for luma in lumas]
        errors = [0.0]
        if warp is None and (len(tried) > 1 or probed.parity is not None):
            errors = [_error(each[shown, 0, REACH], probed.luma[shown]) for each in tried]
        best = tried[errors.index(min(errors))]
        best[~shown] = np.nan
        return PointMatch(probed, errors, best)

    def samples(self, matches: Sequence[PointMatch]) -> Samples:
        profiles = np.concatenate([match.profiles for match in matches], dtype=float)
        corners = np.concatenate([match.probed.corners for match in matches])
        here = profiles[:, :, REACH]
        blurs = (
            profiles[:, :, REACH + n] + profiles[:, :, REACH - n] - 2 * here for n in (1, REACH)
        )
        gamma = (here[:, :1] - _MID_GREY_LEVELS) ** 2 / _MID_GREY_LEVELS
        return Samples(
            source=np.concatenate([match.probed.luma for match in matches]),
            received=here[:, 0],
            slopes=(profiles[:, :, REACH + 1] - profiles[:, :, REACH - 1]) / 2,
            places=(corners + PATCH / 2) / self._source_size,
            others=np.hstack([*blurs, gamma]),
            displaced=profiles[:, :, 0] - here,
            noise_levels=_NOISE_LEVELS,
        )


def _error(received: Floats, source: Doubles) -> float:
    """The typical difference once the levels are matched roughly."""
    gain = source.std() / max(float(received.std()), _NOISE_LEVELS)
    differences = source - gain * received
    return float(np.sqrt(np.abs(differences - np.median(differences)) + _NOISE_LEVELS).mean() ** 2)
