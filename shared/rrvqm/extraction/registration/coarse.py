"""Finds a geometry roughly, from nothing, by trying the whole range against source thumbnails.

Each geometry on a grid gives one of the receiver's frames a thumbnail, which is correlated with
each of the source's. The best few, which are seldom all in one place, are then refined.
"""

from dataclasses import dataclass

import numpy as np

from rrvqm.extraction.registration.regression import Doubles, Edges, Solution, solve
from rrvqm.extraction.registration.samplers import ABOVE_CAPTIONS, MIN_CELLS, CellSampler
from rrvqm.geometry import VideoFormat
from rrvqm.wire.packing import CELLS, COLUMNS, ROWS, Floats

_SCALES = 1.08 ** np.arange(-5, 6)
"""From 0.68 to 1.47 of the plain resize. Refining reaches about a third of a cell, and between two
of these steps an edge is never further off than that."""
_OFFSETS_DOWN, _OFFSETS_ACROSS = np.linspace(-0.25, 0.25, 11), np.linspace(-0.24, 0.24, 13)
"""Of the picture's centre, as a share of the frame. The cells are narrower than they are high."""
_CHUNK_GEOMETRIES = 2048
"""Geometries are correlated this many at a time, which bounds the memory."""
_CANDIDATES = 16
"""How many are refined. In a scene of sky and ground, many wrong ones correlate well."""
_DISTINCT_SHARE = 0.06
"""Two candidates differ by at least this share of the frame at some edge."""
_SPILL_CORRELATION, _SPILL_PENALTY = 0.3, 3.0
"""A chain seldom adds picture around the source's. A geometry that left all the detail outside it
would lose this much correlation, and have this many times its misfit added."""
_FIRST_STEPS, _FINALISTS, _FINAL_STEPS = 4, 4, 6
"""After a few steps it is plain which candidates lead nowhere, and only the best go on."""
_STRIDES = 32, 16, 16, 8, 8, 4, 2, 1
"""How far either way among the source's thumbnails each of the last rounds looks."""
_CENTRED_SLACK = 1.2
"""A geometry that starts from the centre is preferred up to this multiple of the best misfit."""
_USUAL_STEP_SHARE = 0.02
"""An edge is expected to be about this share of the frame from where a step begins."""
_MAX_STEP_SHARE = 0.04
"""A step is cut to this share of the frame, since slopes say nothing about what lies further."""
_SIZE_RANGE = 0.4, 2.5
"""A geometry is kept between these multiples of the frame, so that it cannot collapse."""


@dataclass(frozen=True, slots=True)
class Candidate:
    edges: Edges
    source: int
    """The index of the source's thumbnail that fits best."""
    solution: Solution
    spill: float
    """See `CellSampler.spill`."""

    @property
    def misfit(self) -> float:
        """Lower is better. Few cells fit well by chance, so their error counts for more."""
        solution = self.solution
        if solution.count < MIN_CELLS:
            return np.inf
        ratio = solution.error / solution.displaced_error
        return ratio * CELLS / solution.count * (1 + _SPILL_PENALTY * self.spill)


def search(
    sampler: CellSampler, size: tuple[int, int], sources: Floats, video: VideoFormat, first: Edges
) -> Candidate:
    """Searches the sampler's first frame, of that height and width.

    `first` is always tried, and so is the picture area inside the frame's bars.
    """
    grid, features = _grid(*size), _features(sources)
    scores = np.concatenate(
        [
            (_features(sampler.thumbnails(chunk, 0)) @ features.T).max(axis=1)
            for chunk in np.split(grid, range(_CHUNK_GEOMETRIES, len(grid), _CHUNK_GEOMETRIES))
        ]
    )
    scores -= _SPILL_CORRELATION * sampler.spill(grid)
    starts = [first, sampler.view]
    while len(starts) < _CANDIDATES:
        starts.append(grid[scores.argmax()])
        scores[(np.abs(grid - starts[-1]) < _DISTINCT_SHARE * np.tile(size, 2)).all(axis=1)] = -1

    def refined(
        edges: Edges, steps: int, counted: Floats | float = 1.0, fixed: int | None = None
    ) -> Candidate:
        weights = None
        for _ in range(steps):
            own = sampler.thumbnails(edges[None], 0)[0] * counted
            source = _nearest(own, sources, weights) if fixed is None else fixed
            solution = solve(sampler.samples(edges, sources[source, None] * counted), weights)
            pull = solution.information @ solution.step
            step = np.linalg.solve(solution.information + step_prior(video), pull).astype(float)
            edges, weights = stepped(edges, step, video, size), solution.weights
        return Candidate(edges, source, solution, float(sampler.spill(edges[None])[0]))

    def settled(edges: Edges, steps: int, fixed: int | None = None) -> Candidate:
        return refined(refined(edges, steps, ABOVE_CAPTIONS, fixed).edges, 1, 1.0, fixed)

    ranked = sorted((settled(edges, _FIRST_STEPS) for edges in starts), key=_misfit)
    best = min((settled(each.edges, _FINAL_STEPS) for each in ranked[:_FINALISTS]), key=_misfit)
    # On a pan the geometry settles on whichever frame it met first, so others are tried in turn.
    for stride in _STRIDES:
        others = (best.source + stride * side for side in (-1, 1))
        tried = (settled(best.edges, _FIRST_STEPS, n) for n in others if 0 <= n < len(sources))
        best = min([best, *tried], key=_misfit)
    # Along a steady move every frame fits, and a picture is likelier to be centred than not.
    for axes in (1, 0), (0, 1):
        off = ((best.edges[:2] + best.edges[2:] - size) / 2) * axes
        centred = refined(best.edges - np.tile(off, 2), 1)
        centred = settled(centred.edges, _FIRST_STEPS, centred.source)
        best = centred if centred.misfit < _CENTRED_SLACK * best.misfit else best
    return best


def _misfit(candidate: Candidate) -> float:
    return candidate.misfit


def step_prior(video: VideoFormat) -> Doubles:
    """Holds back an edge of which the samples say little, so that the others can move."""
    return np.diag((_USUAL_STEP_SHARE * np.tile((video.height, video.width), 2)) ** -2.0)


def stepped(edges: Edges, step: Doubles, video: VideoFormat, size: tuple[int, int]) -> Edges:
    """The edges after a step in the source's pixels. `size` is the receiver's height and width."""
    shares = step / np.tile((video.height, video.width), 2)
    shares *= _MAX_STEP_SHARE / max(float(np.abs(shares).max()), _MAX_STEP_SHARE)
    moved: Edges = edges + shares * np.tile(edges[2:] - edges[:2], 2)
    scales = (moved[2:] - moved[:2]) / size
    is_sane = (scales > _SIZE_RANGE[0]) & (scales < _SIZE_RANGE[1])
    return moved if is_sane.all() else edges


def _grid(height: int, width: int) -> Doubles:
    spans = []
    for side, offsets in (height, _OFFSETS_DOWN), (width, _OFFSETS_ACROSS):
        centres, scales = (values.ravel() for values in np.meshgrid(0.5 + offsets, _SCALES))
        spans.append(side * np.stack([centres - scales / 2, centres + scales / 2], axis=1))
    down, across = np.broadcast_arrays(spans[0][:, None], spans[1][None])
    return np.stack([down, across], axis=3).reshape(-1, 4)


def _features(thumbnails: Floats) -> Floats:
    """The steps between neighbouring cells, as unit vectors.

    Steps tell scenes apart better than levels do. Their square roots are taken, so that the edge of
    an overlay does not outweigh the picture.
    """
    cells = thumbnails.reshape(-1, ROWS, COLUMNS)
    steps = np.hstack([np.diff(cells, axis=axis).reshape(len(cells), -1) for axis in (1, 2)])
    steps[np.isnan(steps)] = 0
    roots = np.copysign(np.sqrt(np.abs(steps)), steps)
    features: Floats = roots / (np.linalg.norm(roots, axis=1, keepdims=True) + np.float32(1e-6))
    return features


def _nearest(thumbnail: Floats, sources: Floats, weights: Doubles | None) -> int:
    """The source's thumbnail that correlates best, over the cells that count."""
    counted = np.isfinite(thumbnail) * (1.0 if weights is None else weights) + 1e-9
    shares = counted / counted.sum()
    own, others = np.nan_to_num(thumbnail), sources - (sources @ shares)[:, None]
    common = others @ (shares * (own - own @ shares))
    return int((common / np.sqrt((others * others) @ shares + 1e-6)).argmax())
