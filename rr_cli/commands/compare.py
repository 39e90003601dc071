"""`rrvqm compare`."""

import json
import math
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from rr_cli import options
from rr_cli.input_options import with_input_options
from rr_cli.progress import frame_progress
from rr_cli.report_files import ReportFiles
from rrvqm.defaults import MAX_SEED
from rrvqm.errors import SettingError

if TYPE_CHECKING:
    from rrvqm.media import InputOptions

_EXIT_ABOVE_THRESHOLD = 3
"""Not 1 or 2, so that a script can tell a poor score from a failure or a bad option."""


class Profile(StrEnum):
    exact = "exact"
    full = "full"
    compact = "compact"


@with_input_options(audio=True)
def compare(
    reference: options.Reference,
    processed: options.Processed,
    calibration: options.Calibrate = options.CalibrationMode.auto,
    profile: Annotated[
        Profile,
        typer.Option(envvar="RRVQM_PROFILE", help="Score as agents would under this profile."),
    ] = Profile.exact,
    budget: options.Budget = None,
    seed: Annotated[
        int,
        typer.Option(envvar="RRVQM_SEED", min=0, max=MAX_SEED, help="Chooses compact's blocks."),
    ] = 0,
    fail_above: Annotated[
        float | None,
        typer.Option(envvar="RRVQM_FAIL_ABOVE", metavar="VQM", help="Exit 3 if VQM is above this."),
    ] = None,
    as_json: options.Json = False,
    csv: Annotated[
        str | None, options.option("csv", "FILE", "Write a row for each second; - is stdout.")
    ] = None,
    report: Annotated[
        str | None,
        options.option("report", "FILE.html", "Write a page with the timeline and worst moments."),
    ] = None,
    pin: options.Pin = None,
    max_height: options.MaxHeight = None,
    threads: options.Threads = None,
    *,
    input_options: "InputOptions",
) -> None:
    """Score a recording against its original."""
    if fail_above is not None and not math.isfinite(fail_above):
        raise SettingError("--fail-above must be a number")
    # This may log a warning, which must come before the progress bar takes the terminal.
    budget_bps = options.parse_budget(budget, profile.value)

    files = ReportFiles(csv, report, (reference, processed), as_json)

    from rrvqm.offline.comparing import compare_videos
    from rrvqm.offline.report import describe

    with files.written_if_unaligned(), frame_progress() as progress:
        result = compare_videos(
            reference,
            processed,
            profile=profile.value,
            budget_bps=budget_bps,
            seed=seed,
            threads=options.thread_count(threads),
            calibration=calibration.value,
            pins=options.parse_pins(pin, calibration),
            max_height=options.max_height(max_height),
            input_options=input_options,
            progress=progress,
            review=files.request,
        )

    if not files.use_standard_output:
        print(json.dumps(result.to_dict()) if as_json else describe(result))
    files.write()
    if fail_above is not None and result.vqm > fail_above:
        raise typer.Exit(_EXIT_ABOVE_THRESHOLD)
