"""Options that several commands share, and the parsing of their values."""

import logging
import math
import os
import re
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rrvqm.errors import SettingError
from rrvqm.units import parse_bitrate

if TYPE_CHECKING:
    from rrvqm.media import InputOptions
    from rrvqm.wire.messages import Pins

log = logging.getLogger(__name__)

_USUAL_BUDGET = "500k"


class CalibrationMode(StrEnum):
    auto = "auto"
    none = "none"


class ScanMode(StrEnum):
    progressive = "progressive"
    interlaced = "interlaced"


def option(name: str, metavar: str, text: str) -> Any:
    variable = "RRVQM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, metavar=metavar, help=text)


Fps = Annotated[
    str | None,
    option(
        "fps", "RATE", "Frame rate, such as 25 or 30000/1001, if the input's is wrong or absent."
    ),
]
Size = Annotated[str | None, option("size", "WxH", "Frame size of headerless YUV.")]
PixelFormat = Annotated[
    str | None,
    option("pixel-format", "NAME", "FFmpeg's name for the layout of headerless YUV."),
]
Pid = Annotated[
    str | None, option("pid", "PID", "The video to take from a transport stream, such as 0x100.")
]
Program = Annotated[
    str | None,
    option("program", "NUMBER", "The programme to take from a transport stream, by its number."),
]
InputCaFile = Annotated[
    Path | None, option("input-ca-file", "FILE", "Trust this CA for an https:// input.")
]
InsecureInput = Annotated[
    bool,
    typer.Option(
        "--insecure-input",
        envvar="RRVQM_INSECURE_INPUT",
        help="Do not check the certificate of an https:// input.",
    ),
]
Scan = Annotated[
    ScanMode | None, typer.Option(envvar="RRVQM_SCAN", help="Override the input's own flag.")
]
Threads = Annotated[int | None, option("threads", "N", "Threads to use.")]
Budget = Annotated[
    str | None,
    option(
        "budget",
        "RATE",
        f"Bit/s that a compact agent may send, calibration included. [default: {_USUAL_BUDGET}]",
    ),
]
Pin = Annotated[
    list[str] | None,
    option(
        "pin",
        "NAME=VALUE",
        "Fix a calibration value: delay_s, shift_x, shift_y, reframed, gain, offset, or "
        "valid_region=TOP,LEFT,BOTTOM,RIGHT. May be repeated.",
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
    budget = parse_bitrate(_USUAL_BUDGET if text is None else text, "--budget")
    if budget > 1e9:
        raise SettingError(f"--budget is over the limit of 1G: {text!r}")
    if text is not None and profile != "compact":
        log.warning("--budget has no effect on the %s profile; add --profile compact", profile)
    return math.ceil(budget)


def thread_count(asked: int | None) -> int:
    """What the user asked for, or one for each core that this process may use, up to 8."""
    if asked is None:
        usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
        return min(usable or os.cpu_count() or 1, 8)
    if not 1 <= asked <= 64:
        raise SettingError(f"--threads must be from 1 to 64, not {asked}")
    return asked


def input_options(
    fps: str | None,
    size: str | None,
    pixel_format: str | None,
    pid: str | None,
    threads: int = 1,
    scan: ScanMode | None = None,
    *,
    program: str | None = None,
    ca_file: Path | None = None,
    insecure: bool = False,
) -> "InputOptions":
    from rrvqm.media import InputOptions

    return InputOptions(
        fps=None if fps is None else _parse_fps(fps),
        size=None if size is None else _parse_size(size),
        pixel_format=pixel_format,
        pid=None if pid is None else _parse_number("--pid", pid),
        threads=threads,
        interlaced=None if scan is None else scan is ScanMode.interlaced,
        program=None if program is None else _parse_number("--program", program),
        ca_file=ca_file,
        verify=not insecure,
    )


def parse_pins(texts: list[str] | None) -> "Pins":
    import msgspec

    from rrvqm.wire.messages import Pins

    values: dict[str, object] = {}
    for text in texts or ():
        name, _, value = (part.strip() for part in text.partition("="))
        if name not in Pins.__struct_fields__:
            raise SettingError(
                f"--pin knows {', '.join(Pins.__struct_fields__)}; it does not know {name!r}"
            )
        values[name] = value
        if name == "valid_region":
            sides = [side.strip() for side in value.split(",")]
            if len(sides) != 4:
                raise SettingError("--pin valid_region takes TOP,LEFT,BOTTOM,RIGHT")
            values[name] = dict(zip(("top", "left", "bottom", "right"), sides, strict=True))
    try:
        return msgspec.convert(values, Pins, strict=False)
    except msgspec.ValidationError as error:
        raise SettingError(f"--pin: {str(error).replace('$.', '')}") from None


def _parse_fps(text: str) -> Fraction:
    from rrvqm.geometry import MAX_FPS

    try:
        rate = Fraction(text) if re.fullmatch(r"\s*[\d./]{1,20}\s*", text) else Fraction(0)
    except (ValueError, ZeroDivisionError):
        rate = Fraction(0)
    if not 1 <= rate <= MAX_FPS:
        raise SettingError(
            f"--fps must be a rate from 1 to {MAX_FPS}, such as 25 or 30000/1001, not {text!r}"
        )
    return rate


def _parse_size(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,5})x([1-9]\d{0,5})", text.strip().lower())
    if not match:
        raise SettingError(f"--size must be WIDTHxHEIGHT, such as 1920x1080, not {text!r}")
    return int(match[1]), int(match[2])


def _parse_number(flag: str, text: str) -> int:
    try:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        raise SettingError(f"{flag} must be a number such as 256 or 0x100, not {text!r}") from None
