"""`rrvqm compare`."""

import json
import logging
import math
import sys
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
    from rrvqm.offline.gate import Gate

log = logging.getLogger(__name__)

_EXIT_GATE_FAILED = 3
"""Not 1 or 2, so that a script can tell a poor encode from an error or a bad option."""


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
        options.option(
            "fail-above",
            "VQM",
            "Exit 3 if any window's VQM is above this, the picture or the sound has a fault, or a "
            "part is missing.",
        ),
    ] = None,
    allow: Annotated[
        list[str] | None,
        options.option(
            "allow",
            "EVENT|unscored",
            "Let this pass --fail-above: an event such as freeze, overlay or audio_lost; "
            "audio_early, audio_late, audio_faint or audio_loud; or unscored. May be repeated.",
        ),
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
    # These may log a warning, which must come before the progress bar takes the terminal.
    gate = _gate(fail_above, allow or [])
    budget_bps = options.parse_budget(budget, profile.value)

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
            threads=options.thread_count(threads),
            calibration=calibration.value,
            pins=options.parse_pins(pin, calibration),
            max_height=options.max_height(max_height),
            input_options=input_options,
            progress=progress,
            review=files.request,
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
