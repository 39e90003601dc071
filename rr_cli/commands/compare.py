"""`rrvqm compare` and `rrvqm mpqm`, which judge a recording against its original."""

import json
import logging
import math
import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rr_cli.options import Json, option, with_options
from rr_cli.report_files import ReportFiles
from rr_cli.terminal import frame_progress
from rrvqm import options
from rrvqm.defaults import MAX_SEED, usual_threads
from rrvqm.errors import SettingError
from rrvqm.options import Given

if TYPE_CHECKING:
    from rrvqm.mpqm.report import Rating
    from rrvqm.offline.gate import Gate
    from rrvqm.offline.mpqm_rating import MpqmRating

log = logging.getLogger(__name__)

_EXIT_GATE_FAILED = 3
"""Not 1 or 2, so that a script can tell a poor encode from an error or a bad option."""


class Profile(StrEnum):
    exact = "exact"
    full = "full"
    compact = "compact"


Reference = Annotated[str, typer.Argument(help="The original: a file, or - for stdin.")]
Processed = Annotated[str, typer.Argument(help="The video to judge: a file, or - for stdin.")]

_CALIBRATION = options.choice(
    "calibration",
    ("auto", "none"),
    "auto finds delay, shift, levels and borders; none pairs frames in order.",
    "auto",
)
_PAIR_OPTIONS = (
    *(_CALIBRATION, options.PIN, options.MAX_HEIGHT, options.THREADS),
    *options.INPUT_OPTIONS,
    options.SCAN,
)


def _pair_arguments(given: Given, *, with_sound: bool) -> dict[str, Any]:
    """How to read two videos and line them up, as the library's functions take it."""
    from msgspec.structs import replace

    from rrvqm.wire.messages import Pins

    calibration, pins = given.get(_CALIBRATION), given.find(options.PIN) or Pins()
    if calibration == "none" and replace(pins, ignore=None) != Pins():
        raise SettingError("--pin needs --calibration auto")
    return {
        "calibration": calibration,
        "pins": pins,
        "max_height": given.find(options.MAX_HEIGHT),
        "threads": given.find(options.THREADS) or usual_threads(),
        "input_options": options.input_options(given, with_sound=with_sound),
    }


@with_options(options.BUDGET, *_PAIR_OPTIONS, options.AUDIO)
def compare(
    reference: Reference,
    processed: Processed,
    profile: Annotated[
        Profile,
        typer.Option(envvar="RRVQM_PROFILE", help="Score as agents would under this profile."),
    ] = Profile.exact,
    seed: Annotated[
        int,
        typer.Option(envvar="RRVQM_SEED", min=0, max=MAX_SEED, help="Chooses compact's blocks."),
    ] = 0,
    fail_above: Annotated[
        float | None,
        option(
            "fail-above",
            "VQM",
            "Exit 3 if any window's VQM is above this, the picture or the sound has a fault, or a "
            "part is missing.",
        ),
    ] = None,
    allow: Annotated[
        list[str] | None,
        option(
            "allow",
            "EVENT|unscored",
            "Let this pass --fail-above: an event such as freeze, overlay or audio_lost; "
            "audio_early, audio_late, audio_faint or audio_loud; or unscored. May be repeated.",
        ),
    ] = None,
    as_json: Json = False,
    csv: Annotated[
        str | None, option("csv", "FILE", "Write a row for each second; - is stdout.")
    ] = None,
    report: Annotated[
        str | None,
        option("report", "FILE.html", "Write a page with the timeline and worst moments."),
    ] = None,
    *,
    given: Given,
) -> None:
    """Score a recording against its original."""
    # These may log a warning, which must come before the progress bar takes the terminal.
    gate = _gate(fail_above, allow or [])
    budget_bps = options.budget_bps(given, profile.value)

    pair = _pair_arguments(given, with_sound=True)
    files = ReportFiles(csv, report, (reference, processed), as_json)

    from msgspec import to_builtins

    from rrvqm.offline.comparing import compare_videos
    from rrvqm.offline.report import describe, failure_lines

    with files.written_if_unaligned(), frame_progress() as progress:
        result = compare_videos(
            reference,
            processed,
            profile=profile.value,
            budget_bps=budget_bps,
            seed=seed,
            progress=progress,
            review=files.request,
            **pair,
        )

    failures = gate.failures(result) if gate else ()
    if files.use_standard_output:
        sys.stderr.writelines(f"{line}\n" for line in failure_lines(failures))
    elif as_json:
        verdict = {"failures": to_builtins(failures)} if gate else {}
        print(json.dumps(result.to_dict() | verdict))
    else:
        print(describe(result, failures))
    files.write()
    if failures:
        raise typer.Exit(_EXIT_GATE_FAILED)


def _gate(fail_above: float | None, allow: list[str]) -> "Gate | None":
    from rrvqm.offline.gate import Gate, checked_allowed

    allowed = checked_allowed("--allow", allow)
    if fail_above is None:
        if allowed:
            log.warning("--allow has no effect without --fail-above")
        return None
    if not math.isfinite(fail_above):
        raise SettingError("--fail-above must be a number")
    return Gate(fail_above=fail_above, allow=allowed)


Distance = Annotated[
    float | None,
    option(
        "viewing-distance",
        "HEIGHTS",
        "In picture heights. By default 6, or less for HD: 4.8 at 720p and 3.2 at 1080p.",
    ),
]


@with_options(*_PAIR_OPTIONS)
def mpqm(
    reference: Reference,
    processed: Processed,
    viewing_distance: Distance = None,
    as_json: Json = False,
    *,
    given: Given,
) -> None:
    """Rate a recording with MPQM, a model of human vision."""
    from rrvqm.offline.mpqm_rating import rate_with_mpqm

    pair = _pair_arguments(given, with_sound=False)
    with frame_progress() as progress:
        result = rate_with_mpqm(
            reference, processed, viewing_distance=viewing_distance, progress=progress, **pair
        )
    print(json.dumps(result.to_dict()) if as_json else _describe_rating(result))


def _describe_rating(result: "MpqmRating") -> str:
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
