"""`compare`: the General Model over two whole videos."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import get_args

from msgspec import structs

from rrvqm import arguments
from rrvqm.arguments import parse_bitrate
from rrvqm.comparison import Bandwidth, Comparison, OverallCalibration, Progress
from rrvqm.defaults import DEFAULT_BUDGET_BPS, MAX_BUDGET_BPS, MAX_SEED
from rrvqm.errors import AlignmentError
from rrvqm.media import Extent, InputOptions
from rrvqm.model.grid import checked_max_height
from rrvqm.model.spec import FeatureSpec, Profile
from rrvqm.offline.loopback import RUN
from rrvqm.offline.measuring import Measurements, measure
from rrvqm.offline.moments import jpeg_of
from rrvqm.offline.opening import CalibrationMode, Input, checked_input_options, open_pairing
from rrvqm.offline.pairing import Pairing
from rrvqm.offline.review import Review, ReviewRequest, by_second, unmeasured_seconds, worst_second
from rrvqm.offline.unscored import find_unscored
from rrvqm.schema import Calibration, Event
from rrvqm.session.scorer import score_of, slice_seconds
from rrvqm.wire.messages import Pins
from rrvqm.wire.spec import calibration_bps, without_reserve


def compare(
    reference: Input,
    processed: Input,
    *,
    profile: Profile = "exact",
    calibration: CalibrationMode = "auto",
    pins: arguments.PinsDict | None = None,
    max_height: int | None = None,
    budget: float | str = DEFAULT_BUDGET_BPS,
    seed: int = 0,
    threads: int | None = None,
    input_options: arguments.InputOptionsDict | None = None,
    progress: Callable[[Progress], object] | None = None,
) -> Comparison:
    """Scores a processed video against its reference, as `rrvqm compare` does.

    Args:
        reference: The original. A path, a URL, "-" for standard input, or a `DecodedVideo`.
        processed: The video to judge, likewise. It is scaled to the reference's size.
        profile: "exact" is the standard's score. "full" and "compact" give what agents would.
        calibration: "auto" finds and undoes delay, geometry, gain and offset. "none" pairs the
            frames in order.
        pins: Calibration values to fix instead of measuring, such as `{"shift_x": 0}`.
        max_height: A taller reference is scored at this height. By default, one that is larger
            than HD is scored with 1080 pixels on its shorter side. Regions, in `pins` and in the
            result, are in the scored size's pixels.
        budget: What a `compact` agent may send, in bit/s or as text such as "500k".
        seed: Chooses the blocks that `compact` samples.
        threads: By default one for each core, up to 8. The scores do not depend on it.
        input_options: How to read the files, such as `{"size": (1920, 1080), "fps": 50}`.
        progress: Called often with a `Progress`, on the caller's thread. An exception that it
            raises cancels the comparison, and reaches the caller.

    Raises:
        SettingError: An argument is not usable.
        InputError: A video cannot be read, or is too small or too short to score.
        AlignmentError: The two videos do not show the same pictures.
    """
    budget = parse_bitrate(budget, "budget") if isinstance(budget, str) else budget
    return compare_videos(
        reference,
        processed,
        profile=arguments.one_of("profile", profile, get_args(Profile)),
        calibration=calibration,
        pins=arguments.checked_pins("pins", {} if pins is None else pins),
        max_height=checked_max_height("max_height", max_height),
        budget_bps=math.ceil(arguments.number("budget", budget, 1, MAX_BUDGET_BPS)),
        seed=arguments.whole_number("seed", seed, 0, MAX_SEED),
        threads=arguments.thread_count("threads", threads),
        input_options=checked_input_options(input_options),
        progress=progress,
    )


def compare_videos(
    reference: Input,
    processed: Input,
    *,
    profile: Profile,
    calibration: CalibrationMode,
    pins: Pins,
    max_height: int | None,
    budget_bps: int,
    seed: int,
    threads: int,
    input_options: InputOptions,
    progress: Callable[[Progress], object] | None,
    review: ReviewRequest | None = None,
) -> Comparison:
    """`compare` for settings that have been parsed and checked, as the command line's are."""
    # The two decoders share the threads.
    options = replace(input_options, threads=max(threads // 2, 1))
    with open_pairing(
        reference, processed, calibration, pins, threads, options, progress, max_height
    ) as pairing:
        named_bps = without_reserve(budget_bps, pairing.format.fps)
        spec = FeatureSpec(pairing.format, profile, seed, named_bps)
        if review is not None:
            return _review(pairing, spec, review)
        return _score(pairing, spec, measure(pairing, spec), pairing.extents())


def _review(pairing: Pairing, spec: FeatureSpec, request: ReviewRequest) -> Comparison:
    names = pairing.videos[0].name, pairing.videos[1].name
    # A pipe cannot be read again once it has turned out that nothing matches.
    shown = pairing.videos if request.has_pictures else ()
    firsts = [jpeg_of(next(video.frames(again=True, sound=False)).picture) for video in shown]
    try:
        measured = measure(pairing, spec, request.has_pictures)
    except AlignmentError as error:
        seconds = unmeasured_seconds(pairing.extents()[1].length_s, str(error))
        request.receive(Review(names, seconds, failure=str(error), first_pictures=firsts))
        raise
    extents = pairing.extents()
    result = _score(pairing, spec, measured, extents)
    seconds = by_second(result, measured, spec, extents[1].length_s)
    is_calibrated = pairing.survey is not None
    request.receive(
        Review(names, seconds, result, is_calibrated=is_calibrated, moments=measured.moments)
    )
    return result


def _score(
    pairing: Pairing, spec: FeatureSpec, measured: Measurements, extents: tuple[Extent, Extent]
) -> Comparison:
    frame_s = 1 / float(spec.format.fps)
    whole = score_of(measured.slices, spec, RUN, measured.calibration, pairing.overlap)
    unscored = find_unscored(
        measured.stretches, extents, pairing.events, frame_s, slice_seconds(spec)
    )
    warnings = (
        f"{video.name}: {text}" for video in pairing.videos for text in video.stats().warnings
    )
    fields = structs.asdict(whole)
    fields["calibration"] = _overall(whole.calibration, spec)
    fields["audio"] = pairing.sound.audio
    del fields["time"]
    events = _final(pairing.events)
    return Comparison(
        **fields,
        unscored=tuple(unscored),
        format=spec.format,
        reference_size=pairing.reference_size,
        events=events,
        source_events=_final(pairing.source_events),
        timeline=tuple(measured.timeline),
        worst_second=worst_second(measured, spec, events),
        bandwidth=_bandwidth(pairing, spec, measured.slice_bytes),
        input_warnings=tuple(warnings),
    )


def _overall(calibration: Calibration, spec: FeatureSpec) -> OverallCalibration:
    frames = calibration.delay_s * float(spec.format.fps)
    delay_frames = round(frames - 0.5) + 0.5 if calibration.reframed else round(frames)
    return OverallCalibration(**structs.asdict(calibration), delay_frames=delay_frames)


def _final(events: list[Event]) -> tuple[Event, ...]:
    """Each event as it was last reported, in order of start, with times to the millisecond."""
    latest = {(event.start, event.type): event for event in events}
    return tuple(
        structs.replace(event, start=round(event.start, 3), end=round(event.end or event.start, 3))
        for _, event in sorted(latest.items())
    )


def _bandwidth(pairing: Pairing, spec: FeatureSpec, slice_bytes: list[float]) -> Bandwidth:
    # Without calibration there is no such traffic to measure, so its allowance is reported.
    calibration = [float(calibration_bps(spec.format.fps))] * 2
    if pairing.traffic is not None:
        calibration = [8 * end.bytes / end.seconds for end in pairing.traffic]
    features = [8 * size / slice_seconds(spec) for size in slice_bytes]
    return Bandwidth(
        source_kbps=round((features[0] + calibration[0]) / 1000, 1),
        destination_kbps=round((features[1] + calibration[1]) / 1000, 1),
        source_calibration_kbps=round(calibration[0] / 1000, 1),
        destination_calibration_kbps=round(calibration[1] / 1000, 1),
        acquisition_bytes=pairing.survey.destination_bytes if pairing.survey else 0,
    )
