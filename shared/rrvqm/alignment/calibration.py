"""Describes the alignment to users, as the `calibration` of a score."""

from functools import lru_cache

from rrvqm.alignment.geometry.fits import distance
from rrvqm.alignment.geometry.words import framing_words, lost_share
from rrvqm.alignment.inputs import Inputs
from rrvqm.alignment.levels import levels_of
from rrvqm.alignment.state import AlignmentState
from rrvqm.extraction.formats import Scan
from rrvqm.geometry import Geometry, Registration, VideoFormat
from rrvqm.schema import Calibration
from rrvqm.wire.messages import FrameMapping, Pins

_MAX_STALE_PIXELS = 0.15
"""A geometry that has since been refined by more than this is reported as uncertain."""
_DEINTERLACED = "the source is interlaced and the receiver is not: deinterlacing counts as damage"


def describe(
    state: AlignmentState, inputs: Inputs, mapping: FrameMapping, delay_s: float
) -> Calibration:
    """The calibration of frames that were cut by `mapping`, at a delay of `delay_s`."""
    lock, pins, placement = state.lock, inputs.pins, mapping.placement
    video, own = inputs.reference.spec.format, inputs.received.format
    delay_is_proved = lock is not None and lock.certain and lock.rules_out_neighbours
    sure_of_delay = pins.delay_s is not None or delay_is_proved
    warnings = levels_of(mapping).warnings()
    if video.interlaced and own is not None and not own.interlaced and not placement.weave:
        warnings += (_DEINTERLACED,)
    cb_gain, cb_offset, cr_gain, cr_offset = state.shift.chroma.report()
    registration = placement.registration_in(video)
    shift_x, shift_y = _shift_of(registration, video)
    sure_of_place = state.placement_is_certain(pins)
    latest = state.geometry.estimate.registration
    if latest is not None and latest != registration:
        # These frames were cut before the last refinement.
        sure_of_place &= bool(distance(registration, latest, video).max() <= _MAX_STALE_PIXELS)
    geometry, framing, lost = _framed(registration, own) if own else (None,) * 3
    return Calibration(
        delay_s=round(delay_s, 3) + 0.0,
        shift_x=shift_x,
        shift_y=shift_y,
        gain=mapping.gain,
        offset=mapping.offset,
        reframed=placement.is_reframed,
        uncertain=not (sure_of_delay and sure_of_place),
        delay_ambiguous=lock is not None and lock.ambiguous,
        valid_region=state.valid_region(video, pins),
        cb_gain=cb_gain,
        cb_offset=cb_offset,
        cr_gain=cr_gain,
        cr_offset=cr_offset,
        delay_histogram=lock.delay_histogram() if lock else {},
        pinned=pinned_names(pins),
        warnings=warnings,
        geometry=geometry,
        framing=framing,
        picture_lost=lost,
        scan=_scan_words(state.geometry.estimate.scan, mapping, video),
        ignored=pins.ignore or (),
    )


@lru_cache(maxsize=1024)
def _framed(registration: Registration, own: VideoFormat) -> tuple[Geometry, str | None, float]:
    """The geometry in the receiver's own pixels, in words, and as the share that is lost."""
    edges = (round(edge, 2) + 0.0 for edge in registration.edges_in(own.width, own.height))
    found = Registration(Geometry.bounded(*edges), own.width, own.height)
    return found.geometry, None if found.is_whole else framing_words(found), lost_share(found)


@lru_cache(maxsize=1024)
def _shift_of(registration: Registration, video: VideoFormat) -> tuple[int, int]:
    """Across and down, in the source's pixels. Both are 0 if the picture is also scaled."""
    top, left, bottom, right = registration.edges_in(video.width, video.height)
    is_scaled = max(abs(bottom - top - video.height), abs(right - left - video.width)) > 0.5
    return (0, 0) if is_scaled else (round(left), round(top))


def _scan_words(scan: Scan, mapping: FrameMapping, video: VideoFormat) -> str | None:
    parts = [] if scan is Scan.SAME else [str(scan)]
    if mapping.rate != video.rate:
        ratio = mapping.rate[0] / mapping.rate[1] / float(video.fps)
        parts.append(f"{'sped up' if ratio > 1 else 'slowed down'} by {abs(ratio - 1):.1%}")
    return "; ".join(parts) or None


def pinned_names(pins: Pins) -> tuple[str, ...]:
    return tuple(name for name in pins.__struct_fields__ if getattr(pins, name) is not None)
