"""The server's half of the search for geometry: what a destination is asked, and when.

The destination's half is `rrvqm.extraction.registration`. With a delay to go by, it is asked for a
fit. With none, it is first sent outlines, and the rough answer is a lead for the next fit.
"""

from dataclasses import dataclass

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from rrvqm.alignment.geometry.estimate import FitContext, GeometryEstimate, weigh_fit
from rrvqm.alignment.geometry.fits import (
    distance,
    has_found,
    is_clear,
    is_promising,
    is_shift,
    nearest_shift,
)
from rrvqm.alignment.geometry.words import framing_words
from rrvqm.alignment.inputs import Inputs, Rate
from rrvqm.alignment.matching import is_flat, is_held
from rrvqm.extraction.mapping import ONE_FRAME, slots_of
from rrvqm.extraction.signature import FLAT_CONTRAST_LEVELS
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.wire.messages import (
    MAX_FITTED_PROBES,
    MAX_OUTLINES,
    GeometryFinding,
    GeometrySearch,
    Outlines,
    Placement,
)
from rrvqm.wire.packing import SignatureArray, pack_outlines, pack_signatures

# When a search is made.
_CHECK_INTERVAL_S, _REGISTERED_CHECK_INTERVAL_S = 6.0, 3.0
"""Under a lock. A change too slight to spoil the match is still followed within 10 s. A picture
that is not registered needs fewer, because the search for its shift watches it too."""
_EAGER_INTERVAL_S = 0.75
"""While the estimate is not settled. It gives each fit two probes that the last one did not
have."""
_FIRST_RETRY_S, _LAST_RETRY_S = 0.4, 4.0
"""After a failure. The wait doubles, since a wide search costs the destination a fifth of a
second."""
_ANSWER_TIMEOUT_S = 2.5
_MAX_HELD_FAILURES = 2
"""Frames that stop fitting wait for a fit and for outlines. After that they are scored as
damage."""

# What it covers.
_MIN_PROBES = 2
"""One probe alone cannot tell a move from a delay."""
_MIN_SPAN_S, _CHECK_SPAN_S, _FIT_SPAN_S = 0.7, 1.2, 2.0
"""The least video that is searched, the most for a routine check, and the most for any other
fit."""
_REACH_FRAMES, _LEAD_REACH_FRAMES = 2, 8
"""How far the delay may be out when it was matched under a doubtful geometry, and for a lead."""
_LEAD_FITS = 3
"""On a slow pan an outline can be far out in time, so a lead is followed for up to this many
fits."""
_OTHER_DELAY_DEVIATION_PIXELS = 0.2
"""The least error of a fit at another delay than the matched one. On a pan, it is a frame out."""
_MIN_STEP_LEVELS = 0.3
"""A thumbnail that has changed by less than this since the last one that was chosen adds
nothing."""
_MAX_LEAD_RATIO = 0.6
"""An outline that fits no better than this share of a chance match is no lead."""


class Lead(Struct, frozen=True):
    """Where the next fit should begin."""

    registration: Registration
    anchor: int
    rate: Rate
    reach_frames: int
    fits_left: int
    first_frame: int = 0
    """A fit that is to confirm another takes only later frames, since damage can mislead both."""


class Question(Struct, frozen=True):
    """What is kept of a search until it is answered."""

    id: int
    time_s: float
    anchor: int | None
    """None for outlines."""
    rate: Rate


class GeometryProgress(Struct, frozen=True):
    """What the search has found, and what it has asked. Times are the receiver's timestamps."""

    estimate: GeometryEstimate = GeometryEstimate()
    asked: int = 0
    question: Question | None = None
    lead: Lead | None = None
    fit_due_s: float = 0.0
    outlines_due_s: float = 0.0
    failures: int = 0
    """Searches since the last one that placed the picture."""
    confirmed_until: int = 0
    """A fit has confirmed the geometry up to this frame."""
    doubted_from: int | None = None
    """From this frame on, the frames have not fitted the lock."""
    reported: Registration | None = None
    """The last geometry that was known precisely, from which a change is reported."""

    @property
    def held_from(self) -> int | None:
        """The geometry may have changed at this frame, so later ones should not be decided yet."""
        if self.estimate.rival is not None or self.estimate.warps:
            return max(self.doubted_from or 0, self.confirmed_until)
        is_open = self.doubted_from is not None and self.doubted_from >= self.confirmed_until
        return self.doubted_from if is_open and self.failures < _MAX_HELD_FAILURES else None

    def may_be_due(self, signatures: SignatureArray, timing: "Timing | None") -> bool:
        """False in the usual case, which is a healthy receiver between two checks."""
        is_healthy = timing is not None and not self.failures and self.lead is None
        return len(signatures) > 0 and not (
            is_healthy and signatures["time_s"].item(-1) < self.fit_due_s
        )

    def with_doubt(self, first_frame: int | None) -> "GeometryProgress":
        """Frames that stop fitting bring the next fit forward."""
        if (first_frame is None) == (self.doubted_from is None):
            return self
        if first_frame is None:
            return replace(self, doubted_from=None)
        first_frame = max(first_frame, self.confirmed_until)
        return replace(self, doubted_from=first_frame, fit_due_s=0.0, failures=0)

    def without_lock(self) -> "GeometryProgress":
        """Whatever ended the lock may have changed the geometry, so it is confirmed again."""
        estimate = replace(self.estimate, usable=False, misfits=0)
        return replace(
            self,
            estimate=estimate,
            fit_due_s=0.0,
            outlines_due_s=0.0,
            failures=0,
            doubted_from=None,
        )


class Timing(Struct, frozen=True):
    """The delay at which the frames are known, or thought, to match."""

    anchor: int
    rate: Rate
    is_locked: bool


def plan_search(
    progress: GeometryProgress, inputs: Inputs, timing: Timing | None
) -> tuple[GeometrySearch | None, GeometryProgress]:
    """The search that is due in the frames that the destination holds, and the state after."""
    received, estimate, lead = inputs.received, progress.estimate, progress.lead
    if not progress.may_be_due(received.track.signatures, timing):
        return None, progress
    first = max(received.released_until, received.track.first, progress.doubted_from or 0)
    first = max(first, estimate.first_frame, lead.first_frame if lead else 0)
    signatures = received.track.between(first, received.track.end)
    if not len(signatures) or not len(inputs.reference.track.signatures):
        return None, progress
    times = signatures["time_s"]
    now_s, question = float(times[-1]), progress.question
    is_waiting = question is not None and now_s < question.time_s + _ANSWER_TIMEOUT_S
    wants_fit = timing is not None and now_s >= progress.fit_due_s
    is_lost = timing is None or (progress.failures > 0 and not estimate.usable)
    is_lost |= progress.failures > 0 and progress.doubted_from is not None
    wants_outlines = is_lost and now_s >= progress.outlines_due_s and not estimate.pinned
    if is_waiting or now_s - times[0] < _MIN_SPAN_S or not (lead or wants_fit or wants_outlines):
        return None, progress
    is_frozen = timing is not None and timing.is_locked and _is_frozen(signatures, inputs, timing)
    if is_frozen or is_flat(signatures["thumbnail"][-1]):
        return None, progress

    first, number = received.track.end - len(signatures), progress.asked + 1
    if lead is not None:
        search = GeometrySearch(number, None, None, (), lead.anchor, lead.rate, lead.reach_frames)
        made = _with_source(replace(search, first=first, start=lead.registration), inputs)
    elif timing is not None and wants_fit:
        is_routine = timing.is_locked and progress.doubted_from is None and estimate.settled
        is_routine &= estimate.registration is None or estimate.certain
        if is_routine:
            first += int(np.searchsorted(times, now_s - _CHECK_SPAN_S))
        reach = 0 if is_routine or inputs.pins.delay_s is not None else _REACH_FRAMES
        search = GeometrySearch(number, None, None, (), timing.anchor, timing.rate, reach, first)
        is_wide = not (received.damaged or estimate.pinned)
        made = _with_source(replace(search, wide=is_wide), inputs)
    else:
        # A receiver whose rate is that of sped-up film is tried each way in turn.
        rate = inputs.possible_rates[number % len(inputs.possible_rates)]
        outlines = _choose_outlines(inputs, signatures[len(signatures) // 2])
        made = GeometrySearch(number, outlines, rate=rate, first=first) if outlines else None
    if made is None:
        # A lead waits for probes, unless it points to frames that the source does not have.
        return None, replace(progress, lead=lead if now_s - times[0] < _CHECK_SPAN_S else None)
    question = Question(number, now_s, None if made.outlines else made.anchor, made.rate)
    return made, replace(progress, asked=number, question=question)


def read_answer(
    progress: GeometryProgress, finding: GeometryFinding, context: FitContext
) -> GeometryProgress:
    question, lead, fit = progress.question, progress.lead, finding.fit
    if question is None or finding.id != question.id:
        return progress
    progress = replace(progress, question=None, lead=None)
    retry_s = question.time_s + min(_FIRST_RETRY_S * 2 ** min(progress.failures, 8), _LAST_RETRY_S)
    if question.anchor is None:
        if fit is not None and fit.errors.cells < _MAX_LEAD_RATIO * fit.displaced.cells:
            lead = Lead(fit.registration, fit.anchor, question.rate, _LEAD_REACH_FRAMES, _LEAD_FITS)
        return replace(progress, lead=lead, outlines_due_s=retry_s, failures=progress.failures + 1)
    if lead is not None and fit is not None and lead.fits_left > 1 and is_promising(fit):
        moved = abs(fit.anchor - question.anchor) // ONE_FRAME
        if moved >= lead.reach_frames - 1 > 0 or (not has_found(fit) and moved > _REACH_FRAMES):
            lead = Lead(
                fit.registration, fit.anchor, lead.rate, lead.reach_frames, lead.fits_left - 1
            )
            return replace(progress, lead=lead)
    if lead is not None and (fit is None or not has_found(fit)):
        # A false lead says nothing about the geometry in use.
        return replace(progress, estimate=replace(progress.estimate, rival=None))

    if fit is not None and lead is None and abs(fit.anchor - question.anchor) >= ONE_FRAME:
        down, across = (max(each, _OTHER_DELAY_DEVIATION_PIXELS) for each in fit.deviations)
        finding = replace(finding, fit=replace(fit, deviations=(down, across)))
    before, estimate = progress.estimate, weigh_fit(progress.estimate, finding, context)
    progress = replace(progress, estimate=estimate)
    # Two rivals in a row that disagree were both made at the wrong delay.
    is_astray = (
        before.rival is not None and estimate.rival is not None and fit and not is_clear(fit)
    )
    is_unwarping = estimate.warps and estimate.warps < before.warps
    if fit is None or estimate.misfits or is_astray or (estimate.warps and not is_unwarping):
        estimate = replace(estimate, rival=None)
        return replace(
            progress, estimate=estimate, fit_due_s=retry_s, failures=progress.failures + 1
        )
    if estimate.rival is not None or is_unwarping:
        lead = Lead(
            fit.registration, fit.anchor, question.rate, _REACH_FRAMES, 1, finding.frames[1] + 1
        )
        return replace(progress, lead=lead)
    interval_s = _REGISTERED_CHECK_INTERVAL_S if estimate.registration else _CHECK_INTERVAL_S
    is_eager = not estimate.settled and estimate.measured is not None
    wait_s = _EAGER_INTERVAL_S if is_eager else interval_s
    if estimate.moves != before.moves:
        wait_s = 0.0
    return replace(
        progress,
        fit_due_s=question.time_s + wait_s,
        outlines_due_s=max(progress.outlines_due_s, question.time_s + _EAGER_INTERVAL_S),
        failures=progress.failures if lead else 0,
        confirmed_until=finding.frames[1] + 1 if estimate.usable else progress.confirmed_until,
    )


def _is_frozen(signatures: SignatureArray, inputs: Inputs, timing: Timing) -> bool:
    """On a pan, a frozen picture would be found at an offset that is not there."""
    latest = signatures[signatures["time_s"] >= signatures["time_s"][-1] - _MIN_SPAN_S / 2]
    slots = slots_of(latest["time_s"], timing.rate[0] / timing.rate[1], timing.anchor)
    own, source = (
        np.ptp(each["thumbnail"], axis=0) @ inputs.weights / inputs.weights.sum()
        for each in (latest, inputs.reference.track.take(slots))
    )
    return bool(is_held(own, source))


def _with_source(search: GeometrySearch, inputs: Inputs) -> GeometrySearch | None:
    """The search with the source's signatures and probes, or None if too few are at hand."""
    received, reference, reach = inputs.received, inputs.reference, search.reach_frames
    times = received.track.between(search.first, received.track.end)["time_s"]
    slots = slots_of(times, search.rate[0] / search.rate[1], search.anchor)
    # The destination has a few more frames by the time that it searches.
    end = min(int(slots[-1]) + 1 + reach, reference.track.end)
    start = max(int(slots[0]), end - reach - round(_FIT_SPAN_S * reference.fps))
    source = reference.track.between(start - reach, end)
    source = source[int(np.flatnonzero(~source["known"]).max(initial=-1)) + 1 :]
    probes = reference.probes(max(start, end - len(source)), end - 1)[-MAX_FITTED_PROBES:]
    if len(probes) < _MIN_PROBES:
        return None
    signatures = pack_signatures(end - len(source), source, Placement())
    return replace(search, signatures=signatures, probes=tuple(probes))


# --- The source's thumbnails that a destination tries when it knows no delay or geometry ---


def _choose_outlines(inputs: Inputs, signature: np.void) -> Outlines | None:
    """Of the frames that the receiver's frame could show, some at even steps of change.

    Returns None if the source has none with any detail.
    """
    anchors, track = inputs.plausible_anchors(signature), inputs.reference.track
    if not anchors:
        return None
    first, last = slots_of(signature["time_s"], inputs.fps, np.array([anchors[0], anchors[-1]]))
    # The destination tries the middle one of the frames that it has by then, which is a later one.
    first, source = max(first, track.first), track.between(first, last + round(inputs.fps))
    thumbnails = source["thumbnail"]
    rows = np.flatnonzero(source["known"] & (thumbnails.std(axis=1) >= FLAT_CONTRAST_LEVELS))
    if not len(rows):
        return None
    changes = np.diff(thumbnails[rows], axis=0, prepend=0).std(axis=1)
    # The square root keeps violent scenes and cuts from taking most of the outlines.
    travelled = np.sqrt(changes / _MIN_STEP_LEVELS).clip(0, changes / _MIN_STEP_LEVELS).cumsum()
    steps = travelled // max(travelled[-1] / (MAX_OUTLINES - 1), 1)
    chosen = rows[np.unique(steps, return_index=True)[1]][:MAX_OUTLINES]
    return pack_outlines((first + chosen).tolist(), thumbnails[chosen])


# --- What follows from a new estimate: for the shift, the lock and the operator ---

_MIN_CHANGE_PIXELS, _MIN_CHANGE_DEVIATIONS = 1.5, 5.0
"""An edge must move by this much for `geometry_changed`. A smaller move is followed in silence."""
_MAX_HARMLESS_PIXELS = 0.6
"""Scores that were made up to this far from the refined geometry still stand."""
_MAX_REPORTED_DEVIATION_PIXELS = 0.5
"""A vaguer geometry is not reported, since its own refinement would read as a second change."""


@dataclass(frozen=True, slots=True)
class GeometryChange:
    is_moved: bool
    """It is another geometry or scan, and no mere refinement."""
    wrong_from: int | None
    """The frames from this one on may have been scored too far from the right place."""
    shift: Placement | None
    """Where the search for a shift starts again, if the picture is registered or has ceased to
    be."""
    reported: Registration | None
    detail: str | None
    """The text of a `geometry_changed` event, if one is due."""


def geometry_change(
    before: GeometryProgress, after: GeometryProgress, inputs: Inputs
) -> GeometryChange:
    old, new, video = before.estimate, after.estimate, inputs.reference.spec.format
    measured, own = new.measured, inputs.received.format or video
    shift = None
    if (old.registration is None) != (new.registration is None):
        is_known = measured is not None and new.registration is None
        shift = (
            nearest_shift(measured.registration, video) if measured and is_known else Placement()
        )
    is_moved = (old.scan, old.moves) != (new.scan, new.moves) or (
        (old.pinned or new.pinned) and old.registration != new.registration
    )
    wrong_from = None
    if is_moved or new.is_unregistered or _is_correction(old, new, video):
        wrong_from = before.confirmed_until if before.doubted_from is None else before.doubted_from
        # A geometry that was never certain may never have been right.
        wrong_from = wrong_from if old.certain or before.doubted_from is not None else 0

    reported, detail = None if new.pinned else before.reported, None
    if measured and new.usable and max(measured.deviations) <= _MAX_REPORTED_DEVIATION_PIXELS:
        now = new.registration or nearest_shift(measured.registration, video).registration_in(video)
        edges = now.edges_in(own.width, own.height)
        now = Registration(Geometry.bounded(*edges), own.width, own.height)
        is_same = reported is None or measured.is_near(
            reported, video, _MIN_CHANGE_PIXELS, _MIN_CHANGE_DEVIATIONS
        )
        if (
            reported
            and not is_same
            and not (new.registration is None and is_shift(reported, video))
        ):
            detail = f'from "{framing_words(reported)}" to "{framing_words(now)}"'
        reported = now
    return GeometryChange(is_moved, wrong_from, shift, reported, detail)


def _is_correction(old: GeometryEstimate, new: GeometryEstimate, video: VideoFormat) -> bool:
    if old.placement is None or new.placement is None:
        return False
    before, after = (each.registration_in(video) for each in (old.placement, new.placement))
    is_paired_anew = old.placement.field != new.placement.field
    return is_paired_anew or bool(distance(before, after, video).max() > _MAX_HARMLESS_PIXELS)
