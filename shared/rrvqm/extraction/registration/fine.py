"""Refines a geometry and its delay together.

They cannot be found apart, because on a pan or a zoom the wrong frame fits at the wrong geometry.
So a geometry is fitted under each of several anchors, and the pair that fits best wins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rrvqm.extraction.held import HeldFrame
from rrvqm.extraction.mapping import slots_of
from rrvqm.extraction.registration.coarse import step_prior, stepped
from rrvqm.extraction.registration.regression import (
    Doubles,
    Edges,
    Samples,
    Solution,
    Warp,
    WarpFit,
    best_warp,
    solve,
)
from rrvqm.extraction.registration.samplers import (
    ABOVE_CAPTIONS,
    MIN_CELLS,
    CellSampler,
    PointMatch,
    PointSampler,
    ProbedField,
)
from rrvqm.extraction.resampling import Luma
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.geometry import Region, VideoFormat
from rrvqm.wire.messages import FitErrors
from rrvqm.wire.packing import Floats

_CELL_FRAMES, _WARP_FRAMES = 8, 3
"""Thumbnails are compared for this many frames. Their errors are much alike, so more add little."""
_INDEPENDENT_FRAMES = 1.0
"""Those frames count as this many in the standard error, since a still background repeats."""
_FIRST_STEPS, _FINALISTS, _FINAL_STEPS = 2, 3, 6
"""Every anchor gets a few steps, and only the best go on."""
_UNSHOWN_RATIO = 1.25
"""A field whose points have this multiple of the other's error was dropped by a deinterlacer."""
_NEAR_PIXELS, _SETTLED_PIXELS = 0.3, 0.05
"""A step this small ends the refining by thumbnails alone, and then the refining with points."""


@dataclass(frozen=True, slots=True)
class Trial:
    """A geometry under one anchor, and how well each kind of sample fits there."""

    edges: Edges
    anchor: int
    prior: Doubles
    cells: tuple[Samples, Solution] | None = None
    points: tuple[Samples, Solution] | None = None
    matches: tuple[tuple[PointMatch, list[tuple[HeldFrame, Luma]]], ...] = ()
    """Each probed field's match, with the pictures that were tried for it."""
    lacks_field: bool = False
    """The receiver shows one field of each frame. A thumbnail has both, so motion displaces it."""

    @property
    def errors(self) -> FitErrors:
        return FitErrors(*(part[1].error if part else 0.0 for part in (self.cells, self.points)))

    @property
    def displaced(self) -> FitErrors:
        parts = self.cells, self.points
        return FitErrors(*(part[1].displaced_error if part else 0.0 for part in parts))

    @property
    def misfit(self) -> float:
        """The mean logarithm of the errors, each relative to a chance match's."""
        solutions = [part[1] for part in (self.cells, self.points) if part]
        logs = [math.log(each.error / each.displaced_error) for each in solutions]
        return sum(logs) / 2

    @property
    def step(self) -> tuple[Doubles, Doubles]:
        """The move of the edges that both kinds of sample together ask for, and its covariance."""
        information, pull = self.prior.copy(), np.zeros(4)
        cells = None if self.lacks_field else self.cells
        for part, share in (cells, _INDEPENDENT_FRAMES / _CELL_FRAMES), (self.points, 1.0):
            if part:
                information += share * part[1].information
                pull += share * part[1].information @ part[1].step
        covariance = np.linalg.inv(information).astype(float)
        return covariance @ pull, covariance


class Fitter:
    """Compares held frames of one size with some of the source's thumbnails and probes."""

    def __init__(
        self,
        held: Sequence[HeldFrame],
        view: Region,
        video: VideoFormat,
        fps: float,
        source: SignatureTrack,
        probed: Sequence[ProbedField],
    ) -> None:
        """`view` is the frames' picture area, and `fps` is the rate of a `FrameMapping`."""
        self._held, self._view, self.video, self._fps = held, view, video, fps
        self._source, self._probed = source, probed
        self._times = np.array([each.frame.time_s for each in held])
        self.size = held[-1].frame.picture.height, held[-1].frame.picture.width
        self._points = PointSampler(view, video)
        # An odd spacing takes both fields of a frame, in video that has a frame for each.
        spacing = max((len(held) - 1) // (_CELL_FRAMES - 1) - 1, 0) | 1
        self._cell_rows = np.arange(len(held) - 1, -1, -spacing)[:_CELL_FRAMES]

    def trial(self, edges: Edges, anchor: int) -> Trial:
        return Trial(edges, anchor, step_prior(self.video))

    def best(self, start: Edges, anchors: Sequence[int], moves: bool = True) -> Trial:
        """The best trial under any of `anchors`. Unless it `moves`, the geometry stays `start`."""
        return self.finalists(start, anchors, moves)[0]

    def finalists(self, start: Edges, anchors: Sequence[int], moves: bool = True) -> list[Trial]:
        """The few best trials, in order."""
        trials = [self.trial(start, anchor) for anchor in anchors]
        if len(trials) > _FINALISTS:
            trials = [self._refined(t, _FIRST_STEPS * moves, rough=True) for t in trials]
            trials = sorted(trials, key=lambda trial: trial.misfit)[:_FINALISTS]
        if moves:
            trials = [self._refined(trial, _FINAL_STEPS, rough=True) for trial in trials]
        trials = [self._refined(trial, _FINAL_STEPS * moves) for trial in trials]
        return sorted(trials, key=lambda trial: trial.misfit)

    def with_points(self, trial: Trial, moves: bool = True) -> Trial:
        """The trial with the probes' points compared. This alone is the cheapest check."""
        slots, matches = slots_of(self._times, self._fps, trial.anchor), []
        for probed in self._probed:
            # A source's field may have been shown with the frame before its own.
            first, end = np.searchsorted(
                slots, (probed.frame - self.video.interlaced, probed.frame + 1)
            )
            if end > first and slots[end - 1] == probed.frame:
                tried = [
                    (held, luma) for held in self._held[first:end] for luma in self._lumas(held)
                ]
                if match := self._points.match(trial.edges, probed, [luma for _, luma in tried]):
                    matches.append((match, tried))
        if not matches:
            return replace(trial, points=None, matches=())
        kept = _shown_fields([match for match, _ in matches])
        samples = self._points.samples(kept)
        solution = solve(samples, _weights(trial.points, samples), moves)
        lacks_field = len(kept) < len(matches)
        return replace(
            trial, points=(samples, solution), matches=tuple(matches), lacks_field=lacks_field
        )

    def spill(self, trial: Trial) -> float:
        return float(self._cells.spill(trial.edges[None])[0]) if trial.cells else 0.0

    def warp(self, trial: Trial) -> WarpFit:
        if trial.points is None:
            return WarpFit(np.zeros(0), np.inf, 0.0)
        shown = _shown_fields([match for match, _ in trial.matches])
        pictures = [
            (match.probed, [tried[match.best][1]])
            for match, tried in trial.matches
            if any(match is each for each in shown)
        ]
        thumbnails = self._thumbnails(trial.anchor)[:_WARP_FRAMES]

        def points(warp: Warp) -> Samples:
            matches = (self._points.match(trial.edges, *each, warp) for each in pictures)
            return self._points.samples([match for match in matches if match])

        def cells(warp: Warp) -> Samples:
            return self._cells.samples(trial.edges, thumbnails, warp=warp)

        return best_warp(cells, points)

    @cached_property
    def _cells(self) -> CellSampler:
        return CellSampler(
            [self._held[row].luma for row in self._cell_rows], self._view, self.video
        )

    def _thumbnails(self, anchor: int) -> Floats:
        """The source's, for the frames whose cells are compared. Cells left out are NaN."""
        source = self._source.take(slots_of(self._times[self._cell_rows], self._fps, anchor))
        known = source["known"][:, None]
        return np.where(known, source["thumbnail"] * ABOVE_CAPTIONS, np.float32(np.nan))

    def _with_cells(self, trial: Trial, rough: bool, moves: bool) -> Trial:
        thumbnails = self._thumbnails(trial.anchor)
        known = np.isfinite(thumbnails[:, 0]).sum()
        samples = self._cells.samples(trial.edges, thumbnails, exact=not rough)
        solution = solve(samples, _weights(trial.cells, samples), moves)
        is_enough = solution.count >= MIN_CELLS * max(known, len(thumbnails) / 2)
        return replace(trial, cells=(samples, solution) if is_enough else None)

    def _refined(self, trial: Trial, steps: int, rough: bool = False) -> Trial:
        """If `rough`, it uses thumbnails alone, which lead the right way from further off."""
        for left in range(steps, -1, -1):
            trial = self._with_cells(trial, rough, steps > 0)
            trial = trial if rough else self.with_points(trial, steps > 0)
            step = trial.step[0]
            if not left or np.abs(step).max() < (_NEAR_PIXELS if rough else _SETTLED_PIXELS):
                break
            trial = replace(trial, edges=stepped(trial.edges, step, self.video, self.size))
        return trial

    def _lumas(self, held: HeldFrame) -> list[Luma]:
        if self.video.interlaced and held.frame.interlaced:
            return [Luma(held.frame.picture, parity) for parity in (0, 1)]
        return [held.luma]


def _shown_fields(matches: list[PointMatch]) -> list[PointMatch]:
    """Those of one parity alone, if the others fit so much worse that they cannot be shown."""
    fields = [[each for each in matches if each.probed.parity == parity] for parity in (0, 1)]
    if not all(fields):
        return matches
    errors = [np.mean([min(each.errors) for each in field]) for field in fields]
    return fields[np.argmin(errors)] if max(errors) > _UNSHOWN_RATIO * min(errors) else matches


def _weights(before: tuple[Samples, Solution] | None, samples: Samples) -> Doubles | None:
    fits = before is not None and len(before[1].weights) == len(samples.source)
    return before[1].weights if before and fits else None
