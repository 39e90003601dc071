"""`rrvqm mpqm`: a close look at a recording, through a model of human vision."""

import json
from typing import TYPE_CHECKING, Annotated

from rr_cli import options
from rr_cli.input_options import with_input_options
from rr_cli.progress import frame_progress

if TYPE_CHECKING:
    from rrvqm.media import InputOptions
    from rrvqm.mpqm.report import Rating
    from rrvqm.offline.mpqm_rating import MpqmRating

Distance = Annotated[
    float | None,
    options.option(
        "viewing-distance",
        "HEIGHTS",
        "In picture heights. By default 6, or less for HD: 4.8 at 720p and 3.2 at 1080p.",
    ),
]


@with_input_options()
def mpqm(
    reference: options.Reference,
    processed: options.Processed,
    viewing_distance: Distance = None,
    calibration: options.Calibrate = options.CalibrationMode.auto,
    as_json: options.Json = False,
    pin: options.Pin = None,
    max_height: options.MaxHeight = None,
    threads: options.Threads = None,
    *,
    input_options: "InputOptions",
) -> None:
    """Rate a recording with MPQM, a model of human vision."""
    from rrvqm.offline.mpqm_rating import rate_with_mpqm

    with frame_progress() as progress:
        result = rate_with_mpqm(
            reference,
            processed,
            viewing_distance=viewing_distance,
            threads=options.thread_count(threads),
            calibration=calibration.value,
            pins=options.parse_pins(pin, calibration),
            max_height=options.max_height(max_height),
            input_options=input_options,
            progress=progress,
        )
    print(json.dumps(result.to_dict()) if as_json else _describe(result))


def _describe(result: "MpqmRating") -> str:
    from rrvqm.offline.report import picture_rows

    report, found = result.report, result.calibration
    lines = [f"{'':14}  Quality       MPSNR  Share", _row("Whole picture", report, 1)]
    areas = {"Contours": report.contours, "Textures": report.textures, "Uniform": report.uniform}
    for name, area in areas.items():
        lines.append(_row(name, area, area.share) if area else f"{name:14}  none in the original")
    lines.append("")
    if worst := report.worst_block:
        block = worst.region
        where = f"x {block.left} to {block.right}, y {block.top} to {block.bottom}"
        lines.append(f"Worst block     {worst.quality:.2f} at {worst.time_s:.2f} s, {where}")
    lines.append(
        f"Compared        {report.frames} frames, {result.coverage:.0%} of the overlap, "
        f"from {report.viewing_distance:.3g} picture heights"
    )
    lines.append(
        f"Aligned         delay {found.delay_s:.2f} s, shift {found.shift_x},{found.shift_y}, "
        f"gain {found.gain:.3f}, offset {found.offset:.1f}" + " (uncertain)" * found.uncertain
    )
    lines += [f"{label:16}{text}" for label, text in picture_rows(found)]
    return "\n".join(lines)


def _row(name: str, rating: "Rating", share: float) -> str:
    mpsnr = "no error" if rating.mpsnr is None else f"{rating.mpsnr:.1f} vdB"
    return f"{name:14}  {rating.quality:7.2f}  {mpsnr:>10}  {share:5.0%}"
