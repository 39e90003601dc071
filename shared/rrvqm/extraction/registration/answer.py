"""Answers a `GeometrySearch` from the frames that a destination holds."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from msgspec.structs import replace

from rrvqm.extraction.borders import find_borders
from rrvqm.extraction.held import HeldFrame
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME, anchor_for, anchor_step, slots_of
from rrvqm.extraction.registration import coarse
from rrvqm.extraction.registration.fine import Fitter, Trial
from rrvqm.extraction.registration.regression import Doubles, Edges, moved_edges
from rrvqm.extraction.registration.samplers import CellSampler, probed_fields
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.geometry import Geometry, Region, Registration, VideoFormat
from rrvqm.wire.fields import Parity
from rrvqm.wire.messages import FitErrors, GeometryFinding, GeometryFit, GeometrySearch, Outlines
from rrvqm.wire.packing import unpack_outlines, unpack_points, unpack_signatures

_CLEAR_ERROR_RATIO = 0.3
"""An error below this share of a chance match's leaves no doubt, so the search goes no further."""
_UNMOVED_PIXELS, _UNMOVED_DEVIATIONS, _MAX_UNMOVED_PIXELS = 0.2, 2.5, 0.5
"""A routine check ends early, without the thumbnails, if the probes ask no edge to move by more
than the first, or by more than that many standard errors up to the last."""
_FIELD_EVIDENCE = 0.5
"""Fields are taken to lie in two frames only if that lowers the logarithms of their errors by this
much in all. In a still scene, every pairing fits."""
_MAX_REPORTED = 1e3


def find_geometry(
    search: GeometrySearch, held: Sequence[HeldFrame], video: VideoFormat, in_use: Registration
) -> GeometryFinding:
    """Raises `WireError` if the search is malformed."""
    # Frames of one size are compared, and the size may just have changed.
    wanted = (each for each in reversed(held) if each.number >= search.first)
    runs = (list(run)[::-1] for _, run in groupby(wanted, lambda h: h.frame.picture.y.shape))
    held = max(runs, key=len, default=[])
    fit = None
    if held and search.outlines is not None:
        fit = _outlined(search.outlines, search, held[len(held) // 2], video, in_use)
    elif held and search.signatures is not None:
        source = SignatureTrack(search.signatures.count)
        source.put(search.signatures.first, unpack_signatures(search.signatures))
        slots = slots_of(np.array([h.frame.time_s for h in held]), _fps(search), search.anchor)
        held = held[slice(*np.searchsorted(slots, (source.first, source.end)))]
        fit = _fitted(search, held, source, video, in_use) if held else None
    frames = (held[0].number, held[-1].number) if held else (search.first, search.first)
    return GeometryFinding(search.id, frames, fit)


def _outlined(
    outlines: Outlines,
    search: GeometrySearch,
    held: HeldFrame,
    video: VideoFormat,
    in_use: Registration,
) -> GeometryFit | None:
    picture = held.frame.picture
    sampler = CellSampler([held.luma], _view([held]), video)
    size = picture.height, picture.width
    found = coarse.search(sampler, size, unpack_outlines(outlines), video, _edges(in_use, held))
    if math.isinf(found.misfit):
        return None
    errors = FitErrors(found.solution.error, 0.0)
    return GeometryFit(
        _registration(found.edges, held),
        anchor_for(held.frame.time_s, _fps(search), outlines.frames[found.source]),
        errors,
        errors,
        FitErrors(found.solution.displaced_error, 0.0),
    )


def _fitted(
    search: GeometrySearch,
    held: Sequence[HeldFrame],
    source: SignatureTrack,
    video: VideoFormat,
    in_use: Registration,
) -> GeometryFit | None:
    probed = [
        field
        for probe in search.probes
        for field in probed_fields(probe.frame, unpack_points(probe.data), video)
    ]
    view, fps, used = _view(held), _fps(search), _edges(in_use, held[-1])
    fitter = Fitter(held, view, video, fps, source, probed)
    if search.start is None and (in_use.is_whole or not search.reach_frames):
        check = fitter.with_points(fitter.trial(used, search.anchor))
        if _is_unmoved(check):
            return _described(check, check, held[-1], video)

    is_in_step = anchor_step(np.array([h.frame.time_s for h in held]), fps) == ONE_FRAME
    reach, step = search.reach_frames * ONE_FRAME, ONE_FRAME if is_in_step else HALF_FRAME
    anchors = range(search.anchor - reach, search.anchor + reach + 1, step)
    trials = fitter.finalists(_edges(search.start or in_use, held[-1]), anchors)
    if search.wide and not _is_clear(trials[0]):
        latest, signatures = held[len(held) * 2 // 3], source.signatures
        sampler = CellSampler([latest.luma], view, video)
        thumbnails = signatures["thumbnail"][signatures["known"]]
        start = coarse.search(sampler, fitter.size, thumbnails, video, used).edges
        trials = min(trials, fitter.finalists(start, anchors), key=lambda each: each[0].misfit)
    unmoved = fitter.best(used, anchors, moves=False)
    found, spread = _likeliest(fitter, trials, unmoved, anchors)
    if found.cells is None:
        return None
    found, warp_pixels = _without_warp(fitter, found, search.anchor)
    fit = _described(found, unmoved, held[-1], video)
    down, across = np.maximum(fit.deviations, spread).clip(max=_MAX_REPORTED).tolist()
    warp_pixels, spill = min(warp_pixels, _MAX_REPORTED), fitter.spill(found)
    return replace(fit, deviations=(down, across), warp_pixels=warp_pixels, spill=spill)


def _is_unmoved(trial: Trial) -> bool:
    step, covariance = trial.step
    allowed = np.maximum(_UNMOVED_PIXELS, _UNMOVED_DEVIATIONS * np.sqrt(covariance.diagonal()))
    return _is_clear(trial) and bool((np.abs(step) < allowed.clip(max=_MAX_UNMOVED_PIXELS)).all())


def _is_clear(trial: Trial) -> bool:
    return trial.errors.points < _CLEAR_ERROR_RATIO * trial.displaced.points


def _described(found: Trial, in_use: Trial, held: HeldFrame, video: VideoFormat) -> GeometryFit:
    step, covariance = found.step
    picture = held.frame.picture
    edges = coarse.stepped(found.edges, step, video, (picture.height, picture.width))
    down, across = np.sqrt(covariance.diagonal()).reshape(2, 2).max(axis=0).tolist()
    return GeometryFit(
        registration=_registration(edges, held),
        anchor=found.anchor,
        errors=found.errors,
        in_use=in_use.errors,
        displaced=found.displaced,
        deviations=(min(down, _MAX_REPORTED), min(across, _MAX_REPORTED)),
        field=_earlier_field(found),
    )


def _earlier_field(trial: Trial) -> Parity | None:
    """If a probe's two fields are found in two frames, the rows that the earlier one supplies."""
    evidence = [0.0, 0.0]
    for one, other in zip(trial.matches, trial.matches[1:], strict=False):
        if one[0].probed.frame != other[0].probed.frame:
            continue
        (first, tried), (second, _) = sorted((one, other), key=lambda pair: pair[0].best)
        numbers = [held.number for held, _ in tried]
        together = min(
            math.log(first.errors[i] * second.errors[j] + 1e-9)
            for i in range(len(tried))
            for j in range(len(tried))
            if numbers[i] == numbers[j]
        )
        gain = together - math.log(min(first.errors) * min(second.errors) + 1e-9)
        rows = tried[first.best][1].field
        evidence[(first.probed.parity if rows is None else rows) or 0] += gain
    if abs(evidence[0] - evidence[1]) < _FIELD_EVIDENCE:
        return None
    return 0 if evidence[0] > evidence[1] else 1


def _view(held: Sequence[HeldFrame]) -> Region:
    picture = held[-1].frame.picture
    return find_borders(picture) or Region(0, 0, picture.height, picture.width)


def _edges(registration: Registration, held: HeldFrame) -> Edges:
    return np.array(registration.edges_in(held.frame.picture.width, held.frame.picture.height))


def _registration(edges: Edges, held: HeldFrame) -> Registration:
    picture = held.frame.picture
    geometry = Geometry.bounded(*edges.round(3).tolist())
    return Registration(geometry, picture.width, picture.height)


def _fps(search: GeometrySearch) -> float:
    return search.rate[0] / search.rate[1]


# --- Checking the best fit against other explanations of the same frames ---
# When a whole picture moves steadily, as on a pan or in rolling credits, a frame from another time
# fits as well at another offset. And a picture that fits badly may be warped, or merely misfitted.

_TIED_MISFIT = 0.2
"""Fits this near are as good as each other. An encoder's frame types differ by as much."""
_SAME_PIXELS = 0.7
"""Two geometries whose centres are this near each other are one, in the receiver's pixels."""
_MAX_OFF_CENTRE_SHARE = 0.1
"""A picture that is no further from the centre than this may be centred, at another time."""
_UNWARPED_ERROR_RATIO = 0.1
"""Below this share of a chance match's error, there is too little left for a warp to explain."""


def _likeliest(
    fitter: Fitter, trials: Sequence[Trial], unmoved: Trial, anchors: Sequence[int]
) -> tuple[Trial, Doubles]:
    """Of the fits that tie, the one that is centred, or else the one with the geometry in use.

    `trials` are the best first. `unmoved` is the best under the geometry in use. It also returns
    how far the ties are spread down and across, which is 0 along an axis that is centred.
    """
    best, middle = trials[0], np.array(fitter.size) / 2
    off = _centre(best.edges) - middle
    off[np.abs(off) > _MAX_OFF_CENTRE_SHARE * np.array(fitter.size)] = 0
    expected = [unmoved]
    if len(anchors) > 1 and np.abs(off).max() > _SAME_PIXELS:
        expected.insert(0, fitter.best(best.edges - np.tile(off, 2), anchors, moves=False))
    chosen = best
    for each in expected:
        if abs(each.anchor - best.anchor) >= HALF_FRAME:
            trial = fitter.best(each.edges, [each.anchor])
            has_stayed = np.abs(_centre(trial.edges) - _centre(each.edges)).max() <= _SAME_PIXELS
            if has_stayed and trial.misfit <= best.misfit + _TIED_MISFIT:
                chosen = trial
                break
        elif np.abs(_centre(each.edges) - _centre(best.edges)).max() <= _SAME_PIXELS:
            break
    ties = [_centre(t.edges) for t in trials if t.misfit <= best.misfit + _TIED_MISFIT]
    spread = np.abs(ties - _centre(chosen.edges)).max(axis=0)
    is_sure = (spread <= _SAME_PIXELS) | (np.abs(_centre(chosen.edges) - middle) <= _SAME_PIXELS)
    return chosen, np.where(is_sure, 0.0, spread)


def _without_warp(fitter: Fitter, found: Trial, anchor: int) -> tuple[Trial, float]:
    """The fit, or a better one that the search for a warp led to, and how far it is warped.

    `anchor` is the one that the server expected.
    """
    if found.errors.points <= _UNWARPED_ERROR_RATIO * found.displaced.points:
        return found, 0.0
    tried = found
    warp = fitter.warp(tried)
    if not warp.explains(found.errors.points) and abs(found.anchor - anchor) >= ONE_FRAME:
        # On a pan, a warp can make another frame fit better than the right one.
        warp = fitter.warp(tried := fitter.best(found.edges, [anchor]))
    if not warp.explains(found.errors.points):
        return found, 0.0
    again = fitter.best(moved_edges(warp.coefficients, tried.edges, fitter.video), [tried.anchor])
    if again.cells and again.points and not warp.explains(again.errors.points):
        return again, 0.0
    return found, warp.pixels


def _centre(edges: Edges) -> Doubles:
    return (edges[:2] + edges[2:]) / 2
