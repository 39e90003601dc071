"""The fits of geometry that a destination reports: how good one is, and how several are averaged.

A "ratio" is a fit's error over the error a little way off. It is near 1 where nothing fits.
Distances and deviations are in the source's pixels, and come in pairs: down, and across.
"""

import math

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from rrvqm.extraction.signature import sampled_region
from rrvqm.geometry import ROUNDING_PIXELS, Geometry, Registration, VideoFormat
from rrvqm.wire.messages import FitErrors, GeometryFit, Placement

# --- How good one fit is ---

_MAX_CELL_RATIO, _MAX_POINT_RATIO, _MAX_CELL_RATIO_WITH_POINTS = 0.4, 0.35, 0.55
"""A fit counts below the first, or below both of the others. Compression spoils the points long
before the cells, and a scene of fine texture on an even ground has little in its cells."""
_MAX_FAINT_RATIO, _MAX_FAINT_ERROR_LEVELS = 0.7, 2.0
"""In a scene of low contrast, the heaviest compression leaves that much error in the right
place."""
_MIN_EITHER_GAIN = 1.25
"""Compression alone seldom lets another geometry divide the error of either kind by this."""
_MAX_SPILL, _MAX_POINT_RATIO_WITH_SPILL = 0.12, 0.25
"""A chain adds little detail outside the source's frame, so a fit that says it does must be good.
On a pan, a frame from another time fits roughly, with an offset and a strip of new picture."""


def has_found(fit: GeometryFit) -> bool:
    """Whether a fit has placed the picture at all."""
    cells, points = _ratios(fit.errors, fit.displaced)
    if fit.spill > _MAX_SPILL and points > _MAX_POINT_RATIO_WITH_SPILL:
        return False
    # A routine check that the points pass does not go on to the cells.
    cells_agree = cells < _MAX_CELL_RATIO_WITH_POINTS or not fit.errors.cells
    most = _MAX_FAINT_RATIO if is_faint(fit.errors) else _MAX_CELL_RATIO
    return cells < most or (points < _MAX_POINT_RATIO and cells_agree)


def in_use_fits(fit: GeometryFit) -> bool:
    return _ratios(fit.in_use, fit.displaced)[0] < _MAX_CELL_RATIO


def is_promising(fit: GeometryFit) -> bool:
    """Whether a fit at a neighbouring delay might place the picture."""
    return _ratios(fit.errors, fit.displaced)[0] < _MAX_CELL_RATIO_WITH_POINTS


def is_faint(errors: FitErrors) -> bool:
    """Whether compression alone could leave those errors."""
    return 0 < errors.cells < _MAX_FAINT_ERROR_LEVELS


def is_clear(fit: GeometryFit) -> bool:
    """Whether the points fit too, as they do in a picture that is in place and little damaged."""
    return _ratios(fit.errors, fit.displaced)[1] < _MAX_POINT_RATIO


def _ratios(errors: FitErrors, over: FitErrors) -> tuple[float, float]:
    """For the cells and the points. It is infinite for a kind that was not compared."""
    cells, points = ((errors.cells, over.cells), (errors.points, over.points))
    return (
        cells[0] / cells[1] if min(cells) > 0 else math.inf,
        points[0] / points[1] if min(points) > 0 else math.inf,
    )


def gains_at_all(fit: GeometryFit) -> bool:
    """Whether the cells or the points fit clearly better than under the geometry in use."""
    return any(_MIN_EITHER_GAIN <= gain < math.inf for gain in _ratios(fit.in_use, fit.errors))


def fit_gain(fit: GeometryFit) -> float:
    """By how much the fit divides the errors of the geometry in use.

    The cells count for little unless the points gain too, as a fade or an overlay can spoil them.
    """
    cells, points = _ratios(fit.in_use, fit.errors)
    if math.isinf(cells) or math.isinf(points):
        return min(cells, points)
    return min(math.sqrt(cells * points), points * points)


# --- Averaging fits, and rounding them to what chains really do ---

_MIN_DEVIATION_PIXELS = 0.05
"""No fit or mean is trusted beyond this. Scalers differ by as much, and old fits must fade."""
_AGREEING_DEVIATIONS, _VAGUE_RATIO = 2.5, 4.0
"""Fits should agree within the first. One with the second's multiple of a mean's error is too vague
to cast doubt on it."""
_SNAP_DEVIATIONS, _MIN_SNAP_PIXELS = 3.0, 0.25
"""An axis this near to unscaled is taken as that. A quarter of a pixel adds about 0.01 to VQM."""
_ROUND_DEVIATIONS, _MAX_ROUND_PIXELS = 2.0, 0.2
"""An edge this near one of the receiver's pixels is put on it. Bars end there, but a cropped edge
can lie anywhere, so the limit is tighter."""

Pair = NDArray[np.float64]


class MeasuredGeometry(Struct, frozen=True):
    registration: Registration
    deviations: tuple[float, float]
    """The standard error of the less certain edge of each axis."""
    frames: tuple[int, int]
    """The first and last of the receiver's frames that its latest fit rests on."""
    fits: int = 1

    def is_near(
        self, other: Registration, video: VideoFormat, pixels: float, sigmas: float
    ) -> bool:
        """True if each edge is within that many pixels, or that many standard errors."""
        allowed = np.maximum(pixels, sigmas * np.array(self.deviations))
        return bool((distance(self.registration, other, video) <= allowed).all())

    def finest_deviation(self, video: VideoFormat) -> float:
        geometry = self.registration.geometry
        pitches = np.divide((geometry.height, geometry.width), video.shape)
        return float((np.maximum(pitches, 1) * self.deviations).max())

    def with_fit(self, new: "MeasuredGeometry", video: VideoFormat) -> "MeasuredGeometry":
        """The weighted mean of the two. Frames that both rest on count once."""
        (first, last), before = new.frames, self.frames
        shared = max(min(last, before[1]) - max(first, before[0]) + 1, 0)
        is_sharper = 2 * max(new.deviations) < max(self.deviations)
        if shared > (before[1] - before[0]) / 2 and (self.fits == 1 or is_sharper):
            return new
        size = new.registration.width, new.registration.height
        # Two that differ by more than their errors allow are both less sure than they claim.
        apart = distance(self.registration, new.registration, video) / _AGREEING_DEVIATIONS
        deviations = np.maximum([self.deviations, new.deviations], [apart / self.fits, apart])
        if max(new.deviations) > _VAGUE_RATIO * max(self.deviations):
            deviations[0] = self.deviations
        weights = np.maximum(deviations, _MIN_DEVIATION_PIXELS) ** -2.0
        weights[1] *= max(1 - shared / (last - first + 1), 0.1)
        edges = self.registration.edges_in(*size), new.registration.geometry.edges
        mean = np.average(edges, axis=0, weights=np.tile(weights, 2))
        down, across = (weights.sum(axis=0) ** -0.5).tolist()
        registration = Registration(Geometry.bounded(*mean.tolist()), *size)
        return MeasuredGeometry(registration, (down, across), new.frames, self.fits + 1)

    def snapped(self, video: VideoFormat, received: VideoFormat) -> Registration:
        """The simplest geometry within the error, in frames of the size of `received`."""
        edges = np.reshape(self.registration.edges_in(received.width, received.height), (2, 2))
        for axis, deviation in enumerate(self.deviations):
            edges[:, axis] = _snapped(
                edges[:, axis], deviation, video.shape[axis], received.shape[axis]
            )
        geometry = Geometry.bounded(*(edges.ravel() + 0.0).tolist())
        return Registration(geometry, received.width, received.height)


def distance(one: Registration, other: Registration, video: VideoFormat) -> Pair:
    """How far apart the two geometries' edges are, at most."""
    own, others = (
        np.reshape(each.edges_in(video.width, video.height), (2, 2)) for each in (one, other)
    )
    apart: Pair = np.abs(own - others).max(axis=0) * video.shape / (own[1] - own[0])
    return apart


def nearest_shift(registration: Registration, video: VideoFormat) -> Placement:
    """The nearest that the plain resize comes, with a shift that probes can search for."""
    top, left, bottom, right = registration.edges_in(video.width, video.height)
    reach = sampled_region(video.width, video.height)
    x, y = round((left + right - video.width) / 2), round((top + bottom - video.height) / 2)
    return Placement(min(max(x, -reach.left), reach.left), min(max(y, -reach.top), reach.top))


def is_shift(registration: Registration, video: VideoFormat) -> bool:
    """True if it is exactly the plain resize with such a shift, and so needs no resampling."""
    shifted = nearest_shift(registration, video).registration_in(video)
    return bool(distance(registration, shifted, video).max() < ROUNDING_PIXELS)


def _snapped(edges: Pair, deviation: float, source_length: int, length: int) -> Pair:
    """The two edges of one axis, in a receiver's frame that has `length` pixels along it."""
    pitch, resize = (edges[1] - edges[0]) / source_length, length / source_length
    centre = edges.mean()
    # Whole pixels of the plain resize come first, then those of a picture that is not scaled.
    simple = (
        np.array([0.0, length]),
        np.array([0, length]) + resize * round((centre - length / 2) / resize),
        np.array([0.0, source_length]) + round(centre - source_length / 2),
    )
    for candidate in simple:
        allowed = pitch * max(_MIN_SNAP_PIXELS, _SNAP_DEVIATIONS * deviation)
        if np.abs(candidate - edges).max() <= allowed:
            return candidate
    deviation = max(deviation, _MIN_DEVIATION_PIXELS)
    allowed = min(pitch * _ROUND_DEVIATIONS * deviation, _MAX_ROUND_PIXELS)
    return np.where(np.abs(edges - edges.round()) <= allowed, edges.round(), edges.round(2))
