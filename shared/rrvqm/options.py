"""The options that several commands share, each with its help, its default and its check.

An option has one key, such as `max_height`. A head-end's file uses the key itself, and the flag
`--max-height` and the variable `RRVQM_MAX_HEIGHT` follow from it. Whichever a value comes from, it
is checked here, as text. The checks import what they need, so that `--help` stays quick.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, TypeVar

from rrvqm.defaults import DEFAULT_BUDGET_BPS, MAX_BUDGET_BPS
from rrvqm.errors import SettingError

if TYPE_CHECKING:
    from rrvqm.media import InputOptions
    from rrvqm.server_address import SettingNames
    from rrvqm.wire.messages import Pins

log = logging.getLogger(__name__)

_T = TypeVar("_T")
_Choice = TypeVar("_Choice", bound=str)

_ON, _OFF = ("true", "t", "yes", "y", "on", "1"), ("false", "f", "no", "n", "off", "0", "")
"""The words that Typer takes in the variable of a switch."""


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def variable_of(key: str) -> str:
    return "RRVQM_" + key.upper()


@dataclass(frozen=True, slots=True)
class Option(Generic[_T]):
    key: str
    metavar: str
    help: str
    """An option without any is left out of `--help`."""
    read: Callable[[str, Any], _T]
    """Takes the name that the user knows the option by, and its text. Raises `SettingError`."""
    default: str | None = None
    form: Literal["text", "path", "switch", "pairs"] = "text"
    """An option for `pairs` is repeated, so its value is a list of texts, each NAME=VALUE."""
    is_required: bool = False


@dataclass(frozen=True, slots=True)
class Given:
    """The values that a user gave, by key, and not yet checked."""

    values: Mapping[str, object]
    name_of: Callable[[str], str] = flag_of
    """What messages call a key."""

    def find(self, option: Option[_T]) -> _T | None:
        """The checked value, or else the default, or else None. Raises `SettingError`."""
        value, name = self.values.get(option.key), self.name_of(option.key)
        if value is None and (value := option.default) is None:
            return None
        try:
            return option.read(name, value)
        except SettingError as error:
            raise SettingError(str(error), setting=name) from None

    def get(self, option: Option[_T]) -> _T:
        """As `find`, for an option that has a default or is required."""
        if (value := self.find(option)) is None:
            raise self.error(option.key, "is missing")
        return value

    def error(self, key: str, problem: str) -> SettingError:
        return SettingError(f"{self.name_of(key)} {problem}", setting=self.name_of(key))


# The kinds of value.


def any_text(_name: str, text: str) -> str:
    return text


def whole_number(name: str, text: str) -> int:
    """720.0 is one too, as a program that writes a head-end's file may spell it."""
    try:
        return int(re.sub(r"\.0+$", "", text.strip()))
    except ValueError:
        raise SettingError(f"{name} must be a whole number, not {text!r}") from None


def switch(key: str, help: str) -> Option[bool]:
    def read(name: str, value: object) -> bool:
        if (word := str(value).strip().lower()) not in _ON + _OFF:
            raise SettingError(f"{name} must be true or false")
        return word in _ON

    return Option(key, "", help, read, "false", "switch")


def choice(
    key: str, choices: tuple[_Choice, ...], help: str, default: _Choice | None = None
) -> Option[_Choice]:
    def read(name: str, text: str) -> _Choice:
        from rrvqm.arguments import one_of

        return one_of(name, text, choices)

    return Option(key, f"<{'|'.join(choices)}>", help, read, default)


def _file(key: str, help: str) -> Option[Path]:
    return Option(key, "FILE", help, lambda _, text: Path(text), form="path")


# How to read a video.


def _frame_rate(name: str, text: str) -> Fraction:
    from rrvqm.geometry import MAX_FPS

    with suppress(ValueError, ZeroDivisionError):
        if re.fullmatch(r"\s*[\d./]{1,20}\s*", text) and 1 <= (rate := Fraction(text)) <= MAX_FPS:
            return rate
    raise SettingError(
        f"{name} must be a rate from 1 to {MAX_FPS}, such as 25 or 30000/1001, not {text!r}"
    )


def _size(name: str, text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,5})x([1-9]\d{0,5})", text.strip().lower())
    if not match:
        raise SettingError(f"{name} must be WIDTHxHEIGHT, such as 1920x1080, not {text!r}")
    return int(match[1]), int(match[2])


def _decimal_or_hex(name: str, text: str) -> int:
    try:
        return int(text, 16 if text.lower().startswith("0x") else 10)
    except ValueError:
        raise SettingError(f"{name} must be a number such as 256 or 0x100, not {text!r}") from None


FPS = Option(
    "fps",
    "RATE",
    "Frame rate, such as 25 or 30000/1001, if the input's is wrong or absent.",
    _frame_rate,
)
SIZE = Option("size", "WxH", "Frame size of headerless YUV.", _size)
PIXEL_FORMAT = Option(
    "pixel_format", "NAME", "FFmpeg's name for the layout of headerless YUV.", any_text
)
PID = Option(
    "pid", "PID", "The video to take from a transport stream, such as 0x100.", _decimal_or_hex
)
PROGRAM = Option(
    "program",
    "NUMBER",
    "The programme to take from a transport stream, by its number.",
    _decimal_or_hex,
)
RENDITION = Option(
    "rendition", "WxH", "The video to take from an adaptive stream. Default: the largest.", any_text
)
INPUT_CA_FILE = _file("input_ca_file", "Trust this CA for an https:// input.")
INSECURE_INPUT = switch("insecure_input", "Do not check the certificate of an https:// input.")
INPUT_OPTIONS = FPS, SIZE, PIXEL_FORMAT, PID, PROGRAM, RENDITION, INPUT_CA_FILE, INSECURE_INPUT
"""Every command that reads a video takes these. It adds the next two if they matter to it."""
SCAN = choice("scan", ("progressive", "interlaced"), "Override the input's own flag.")
AUDIO = Option(
    "audio",
    "TRACK",
    "The sound to measure: auto for the main track, a language such as eng, a PID, or off.",
    any_text,
    "auto",
)


def input_options(given: Given, *, with_sound: bool = False, threads: int = 1) -> InputOptions:
    from rrvqm.media.options import InputOptionError, InputOptions

    scan = given.find(SCAN)
    try:
        return InputOptions(
            fps=given.find(FPS),
            size=given.find(SIZE),
            pixel_format=given.find(PIXEL_FORMAT),
            pid=given.find(PID),
            program=given.find(PROGRAM),
            rendition=given.find(RENDITION),
            ca_file=given.find(INPUT_CA_FILE),
            verify=not given.get(INSECURE_INPUT),
            interlaced=None if scan is None else scan == "interlaced",
            audio=given.get(AUDIO) if with_sound else "off",
            threads=threads,
            # An agent is given more threads only when one cannot keep up, so speed then matters
            # more than concealing damage the same way every time.
            repeatable=threads == 1,
        )
    except InputOptionError as error:
        key = INPUT_CA_FILE.key if error.field == "ca_file" else error.field
        raise given.error(key, error.problem) from None


# How to measure it.


def _threads(name: str, text: str) -> int:
    from rrvqm.arguments import thread_count

    return thread_count(name, whole_number(name, text))


def _budget(name: str, text: str) -> int:
    from rrvqm.arguments import parse_bitrate

    if (rate_bps := parse_bitrate(text, name)) > MAX_BUDGET_BPS:
        raise SettingError(f"{name} is over the limit of 1G: {text!r}")
    return math.ceil(rate_bps)


def _max_height(name: str, text: str) -> int | None:
    from rrvqm.model.grid import checked_max_height

    return checked_max_height(name, whole_number(name, text))


def _pins(name: str, pairs: list[str]) -> Pins:
    from rrvqm.arguments import checked_pins

    values: dict[str, object] = {}
    ignored: list[list[str]] = []
    for pair in pairs:
        pin, _, value = (part.strip() for part in pair.partition("="))
        sides = [side.strip() for side in value.split(",")]
        if pin == "ignore":
            ignored.append(sides)
        else:
            values[pin] = sides if pin in ("valid_region", "geometry") else value
    return checked_pins(name, {**values, "ignore": ignored}, from_text=True)


THREADS = Option("threads", "N", "Threads to use.", _threads)
BUDGET = Option(
    "budget",
    "RATE",
    "Bit/s that a compact agent may send, calibration included. "
    f"[default: {DEFAULT_BUDGET_BPS // 1000}k]",
    _budget,
)
MAX_HEIGHT = Option(
    "max_height",
    "ROWS",
    "Score a taller source at this height, or give its own for full size. Regions are in the "
    "scored size's pixels. [default: 1080, on the shorter side]",
    _max_height,
)
PIN = Option(
    "pin",
    "NAME=VALUE",
    "Fix a calibration value: delay_s, shift_x, shift_y, reframed, gain, offset, valid_region or "
    "geometry. ignore leaves a rectangle out of the score. The last three take "
    "TOP,LEFT,BOTTOM,RIGHT. May be repeated.",
    _pins,
    form="pairs",
)


def budget_bps(given: Given, profile: str) -> int:
    """Warns if a budget is given for a profile that does not use one."""
    if (budget := given.find(BUDGET)) is None:
        return DEFAULT_BUDGET_BPS
    if profile != "compact":
        names = given.name_of(BUDGET.key), profile, given.name_of("profile")
        log.warning("%s has no effect on the %s profile; add %s compact", *names)
    return budget


# How to reach a server.


def _token_in_file(name: str, path: str) -> str:
    import webencodings

    try:
        text: str = webencodings.decode(Path(path).read_bytes(), "utf-8")[0]
    except OSError as error:
        raise SettingError(f"{name} {path}: {error.strerror}") from None
    return text


SERVER = Option("server", "URL", "The server.", any_text, "http://127.0.0.1:8080")
TOKEN = Option("token", "TOKEN", "", any_text)
TOKEN_FILE = Option(
    "token_file", "FILE", "Holds the token, if RRVQM_TOKEN does not.", _token_in_file, form="path"
)
CA_FILE = _file("ca_file", "Trust this CA for an https:// server.")
INSECURE_SERVER = switch(
    "insecure_server", "Send the token unencrypted to an http:// server on another machine."
)
SERVER_OPTIONS = SERVER, TOKEN, TOKEN_FILE, CA_FILE, INSECURE_SERVER


def server_arguments(given: Given) -> tuple[str, str, Path | None, bool]:
    """The URL, the token or an empty string, the CA's file, and whether the link may be insecure.

    `ServerAddress` checks them together.
    """
    token = given.find(TOKEN) or given.find(TOKEN_FILE) or ""
    return given.get(SERVER), token.strip(), given.find(CA_FILE), given.get(INSECURE_SERVER)


def server_names(given: Given) -> SettingNames:
    from rrvqm.server_address import FLAG_NAMES

    url, ca_file, insecure = (given.name_of(one.key) for one in (SERVER, CA_FILE, INSECURE_SERVER))
    return FLAG_NAMES._replace(url=url, ca_file=ca_file, insecure=insecure)
