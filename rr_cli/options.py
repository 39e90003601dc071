"""Options that several commands share, and the parsing of their values."""

import logging
import math
import re
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rrvqm.defaults import DEFAULT_BUDGET_BPS, MAX_BUDGET_BPS
from rrvqm.errors import SettingError
from rrvqm.units import parse_bitrate

if TYPE_CHECKING:
    from rrvqm.wire.messages import Pins

log = logging.getLogger(__name__)

_DEFAULT_BUDGET = f"{DEFAULT_BUDGET_BPS // 1000}k"


class CalibrationMode(StrEnum):
    auto = "auto"
    none = "none"


def option(name: str, metavar: str, text: str) -> Any:
    """The flag `--some-name`, which the variable `RRVQM_SOME_NAME` also sets."""
    variable = "RRVQM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=text)


Reference = Annotated[str, typer.Argument(help="The original: a file, or - for stdin.")]
Processed = Annotated[str, typer.Argument(help="The video to judge: a file, or - for stdin.")]
Threads = Annotated[int | None, option("threads", "N", "Threads to use.")]
Budget = Annotated[
    str | None,
    option(
        "budget",
        "RATE",
        f"Bit/s that a compact agent may send, calibration included. [default: {_DEFAULT_BUDGET}]",
    ),
]
Pin = Annotated[
    list[str] | None,
    option(
        "pin",
        "NAME=VALUE",
        "Fix a calibration value: delay_s, shift_x, shift_y, reframed, gain, offset, "
        "valid_region or geometry. ignore leaves a rectangle out of the score. The last three take "
        "TOP,LEFT,BOTTOM,RIGHT. May be repeated.",
    ),
]
MaxHeight = Annotated[
    int | None,
    option(
        "max-height",
        "ROWS",
        "Score a taller source at this height, or give its own for full size. Regions are in the "
        "scored size's pixels. [default: 1080, on the shorter side]",
    ),
]
Calibrate = Annotated[
    CalibrationMode,
    typer.Option(
        "--calibration",
        envvar="RRVQM_CALIBRATION",
        help="auto finds delay, shift, levels and borders; none pairs frames in order.",
    ),
]
Json = Annotated[bool, typer.Option("--json", envvar="RRVQM_JSON", help="Print JSON.")]


def parse_budget(text: str | None, profile: str) -> int:
    """Returns bit/s. Warns if a budget is given for a profile that does not use one."""
    budget = parse_bitrate(_DEFAULT_BUDGET if text is None else text, "--budget")
    if budget > MAX_BUDGET_BPS:
        raise SettingError(f"--budget is over the limit of 1G: {text!r}")
    if text is not None and profile != "compact":
        log.warning("--budget has no effect on the %s profile; add --profile compact", profile)
    return math.ceil(budget)


def thread_count(asked: int | None) -> int:
    """What the user asked for, or one for each core that this process may use, up to 8."""
    from rrvqm import arguments

    return arguments.thread_count("--threads", asked)


def max_height(asked: int | None) -> int | None:
    from rrvqm.model.scored_size import checked_max_height

    return checked_max_height("--max-height", asked)


def parse_labels(texts: list[str] | None) -> dict[str, str]:
    """Takes the values of `--label`, each of which is KEY=VALUE."""
    from rrvqm.wire.labels import KEY_PATTERN, labels_problem

    labels: dict[str, str] = {}
    for text in texts or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise SettingError(
                f"--label must be KEY=VALUE, such as region=north, not {text[:80]!r}; "
                "in RRVQM_LABEL, a space starts the next label"
            )
        if key in labels:
            raise SettingError(f"--label {key} is given twice; a label has one value")
        labels[key] = value
    if problem := labels_problem(labels):
        raise SettingError(f"--label: {problem}")
    for key, value in labels.items():
        if re.search(f"[,;] ?{KEY_PATTERN}=", value):
            log.warning("the label %s has the value %r; repeat --label to give several", key, value)
    return labels


def parse_pins(
    texts: list[str] | None, calibration: CalibrationMode = CalibrationMode.auto
) -> "Pins":
    """Takes the values of `--pin`, each of which is NAME=VALUE."""
    from rrvqm import arguments

    values: dict[str, object] = {}
    ignored: list[list[str]] = []
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        sides = [side.strip() for side in value.split(",")]
        if name == "ignore":
            ignored.append(sides)
        else:
            values[name] = sides if name in ("valid_region", "geometry") else value
    pins = arguments.checked_pins("--pin", {**values, "ignore": ignored}, from_text=True)
    if values and calibration is CalibrationMode.none:
        raise SettingError("--pin needs --calibration auto")
    return pins
