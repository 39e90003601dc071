"""`rrvqm compare`."""

import json
import math
from enum import StrEnum
from typing import Annotated

import typer

from rr_cli import options
from rrvqm.errors import SettingError

_ABOVE_THRESHOLD = 3


class Profile(StrEnum):
    exact = "exact"
    full = "full"
    compact = "compact"


def compare(
    reference: Annotated[str, typer.Argument(help="The original: a file, or - for stdin.")],
    processed: Annotated[str, typer.Argument(help="The video to judge: a file, or - for stdin.")],
    calibration: options.Calibrate = options.CalibrationMode.auto,
    profile: Annotated[
        Profile,
        typer.Option(envvar="RRVQM_PROFILE", help="Score as agents would under this profile."),
    ] = Profile.exact,
    budget: options.Budget = None,
    seed: Annotated[
        int,
        typer.Option(envvar="RRVQM_SEED", min=0, max=2**32 - 1, help="Chooses compact's blocks."),
    ] = 0,
    fail_above: Annotated[
        float | None,
        typer.Option(envvar="RRVQM_FAIL_ABOVE", metavar="VQM", help="Exit 3 if VQM is above this."),
    ] = None,
    as_json: options.Json = False,
    pin: options.Pin = None,
    threads: options.Threads = None,
    fps: options.Fps = None,
    size: options.Size = None,
    pixel_format: options.PixelFormat = None,
    pid: options.Pid = None,
    program: options.Program = None,
    input_ca_file: options.InputCaFile = None,
    insecure_input: options.InsecureInput = False,
    scan: options.Scan = None,
) -> None:
    """Score a recording against its original."""
    if fail_above is not None and not math.isfinite(fail_above):
        raise SettingError("--fail-above must be a number")
    budget_bps, workers = options.parse_budget(budget, profile.value), options.thread_count(threads)
    reading = options.input_options(
        fps,
        size,
        pixel_format,
        pid,
        max(workers // 2, 1),
        scan,
        program=program,
        ca_file=input_ca_file,
        insecure=insecure_input,
    )

    from rr_cli.opening import open_pairing
    from rrvqm.model.spec import FeatureSpec
    from rrvqm.offline import report, scoring

    with open_pairing((reference, processed), reading, calibration, pin, workers) as pairing:
        spec = FeatureSpec(pairing.format, profile.value, seed, budget_bps)
        result = scoring.compare(pairing, spec)
    print(json.dumps(result) if as_json else report.describe(result))
    if fail_above is not None and result["vqm"] > fail_above:
        raise typer.Exit(_ABOVE_THRESHOLD)
