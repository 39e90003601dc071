"""The options that say how to read a video. Every command that reads one takes them all."""

import functools
import inspect
import re
from collections.abc import Callable
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rr_cli.options import option
from rrvqm.errors import SettingError

if TYPE_CHECKING:
    from rrvqm.media import InputOptions

_Command = Callable[..., None]


class ScanMode(StrEnum):
    progressive = "progressive"
    interlaced = "interlaced"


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
Rendition = Annotated[
    str | None,
    option("rendition", "WxH", "The video to take from an adaptive stream. Default: the largest."),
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
Audio = Annotated[
    str,
    option(
        "audio",
        "TRACK",
        "The sound to measure: auto for the main track, a language such as eng, a PID, or off.",
    ),
]


def with_input_options(*, scan: bool = True, audio: bool = False) -> Callable[[_Command], _Command]:
    """Gives a command the input options, and passes it their values as one `InputOptions`.

    Typer has no groups of options, and reads a command's options from its signature. So in the
    signature that Typer sees, the command's `input_options` is replaced by the parameters of
    `_parse`. A command to which the scan makes no difference can leave `--scan` out. Only one
    that measures sound has `--audio`.
    """
    flags = dict(inspect.signature(_parse).parameters)
    if not scan:
        del flags["scan"]
    if not audio:
        del flags["audio"]

    def decorate(command: _Command) -> _Command:
        @functools.wraps(command)
        def run(**values: Any) -> None:
            given: dict[str, Any] = {"audio": "off"} | {name: values.pop(name) for name in flags}
            command(**values, input_options=_parse(**given))

        parameters: list[inspect.Parameter] = []
        for own in inspect.signature(command).parameters.values():
            parameters += flags.values() if own.name == "input_options" else [own]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parse(
    *,
    fps: Fps = None,
    size: Size = None,
    pixel_format: PixelFormat = None,
    pid: Pid = None,
    program: Program = None,
    input_ca_file: InputCaFile = None,
    insecure_input: InsecureInput = False,
    scan: Scan = None,
    audio: Audio = "auto",
    rendition: Rendition = None,
) -> "InputOptions":
    from rrvqm.media import InputOptions

    return InputOptions(
        fps=None if fps is None else _parse_fps(fps),
        size=None if size is None else _parse_size(size),
        pixel_format=pixel_format,
        pid=None if pid is None else _parse_number("--pid", pid),
        interlaced=None if scan is None else scan is ScanMode.interlaced,
        program=None if program is None else _parse_number("--program", program),
        ca_file=input_ca_file,
        verify=not insecure_input,
        audio=audio,
        rendition=rendition,
    )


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
