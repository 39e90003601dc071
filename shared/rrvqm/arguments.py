"""Checks on the public functions' arguments, some of which the command line's options share.

Each check takes the `name` of the argument or flag, and its `SettingError` starts with that.
"""

import math
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from numbers import Integral, Real
from typing import TypedDict, TypeVar

import msgspec

from rrvqm.defaults import MAX_THREADS, usual_threads
from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_FPS, Geometry, Region
from rrvqm.wire.messages import MAX_IGNORED, Pins

_Fields = TypeVar("_Fields", bound=msgspec.Struct)
_Choice = TypeVar("_Choice", bound=str)

_SIDES = "TOP,LEFT,BOTTOM,RIGHT"
_NTSC_ERROR_FPS = 0.005
"""A rate this close to one of NTSC's, such as 23.98 to 24000/1001, is that rate rounded."""


class PinsDict(TypedDict, total=False):
    """Calibration values to fix instead of measuring."""

    delay_s: float | None
    shift_x: int | None
    shift_y: int | None
    reframed: bool | None
    gain: float | None
    offset: float | None
    valid_region: tuple[int, int, int, int] | Region | None
    """Top, left, bottom and right, in the source's pixels. The last two are exclusive."""
    geometry: tuple[float, float, float, float] | Geometry | None
    """The top, left, bottom and right of the source's whole frame, in the receiver's pixels."""
    ignore: Sequence[tuple[int, int, int, int] | Region] | None
    """Rectangles to leave out of the score, each given as `valid_region` is."""


class InputOptionsDict(TypedDict, total=False):
    """How `compare` reads its files. See docs/compare.md."""

    fps: float | Fraction | str | None
    size: tuple[int, int] | None
    pixel_format: str | None
    pid: int | None
    program: int | None
    rendition: str | None
    interlaced: bool | None
    ca_file: str | os.PathLike[str] | None
    verify: bool
    audio: str | int


def one_of(name: str, value: object, choices: Sequence[_Choice]) -> _Choice:
    if not isinstance(value, str) or value not in choices:
        raise SettingError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return next(choice for choice in choices if choice == value)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool):
        raise SettingError(f"{name} must be a whole number from {least} to {most}, not {value!r}")
    if not least <= int(value) <= most:
        raise SettingError(f"{name} must be from {least} to {most}, not {value}")
    return int(value)


def thread_count(name: str, asked: object) -> int:
    """What was asked for, or for None, one for each core that this process may use, up to 8."""
    return usual_threads() if asked is None else whole_number(name, asked, 1, MAX_THREADS)


def number(name: str, value: object, least: float, most: float) -> float:
    """Refuses NaN too, since it lies in no range."""
    if isinstance(value, Real) and _is_number(value) and least <= float(value) <= most:
        return float(value)
    raise SettingError(f"{name} must be a number from {least:g} to {most:g}, not {value!r}")


def frame_rate(name: str, value: object) -> Fraction:
    """Takes a number, or text such as "30000/1001". 29.97 is taken to mean that rate too."""
    rate = Fraction(0)
    if isinstance(value, str) or _is_number(value):
        with suppress(ValueError, ZeroDivisionError):
            rate = Fraction(str(value))
    if not 1 <= rate <= MAX_FPS:
        raise SettingError(
            f"{name} must be a rate from 1 to {MAX_FPS}, such as 25 or '30000/1001', not {value!r}"
        )
    ntsc = Fraction(round(rate) * 1000, 1001)
    is_ntsc = rate.denominator > 1 and ntsc > 1 and abs(rate - ntsc) < _NTSC_ERROR_FPS
    return ntsc if is_ntsc else rate.limit_denominator(1001)


def parse_bitrate(text: str, name: str) -> float:
    """The bit rate, in bit/s, of text such as `500k`, `2M` or `1.5 Mb/s`. It is above zero."""
    match = re.fullmatch(
        r"([\d.]+(?:e[+]?\d+)?)\s*([kmg]?)(?:b|bps|b/s|bit/s)?", text.strip().lower()
    )
    try:
        rate = float(match[1]) * 1000.0 ** ("", "k", "m", "g").index(match[2]) if match else 0.0
    except ValueError:
        rate = 0.0
    if not 0 < rate < math.inf:
        raise SettingError(f"{name} must be a bit rate such as 500k or 2M, not {text!r}")
    return rate


def checked_pins(name: str, pins: object, *, from_text: bool = False) -> Pins:
    """Takes a `Pins` or a mapping, whose values may be text if `from_text` is set.

    A rectangle may be a `Region` or a `Geometry`, a mapping, or (top, left, bottom, right).
    `ignore` is a sequence of them.
    """
    values = msgspec.structs.asdict(pins) if isinstance(pins, Pins) else pins
    if isinstance(values, Mapping):
        values = {key: _with_named_sides(name, key, value) for key, value in values.items()}
    checked = from_mapping(name, values, Pins, from_text=from_text)
    regions = [("valid_region", checked.valid_region)]
    regions += [("ignore", region) for region in checked.ignore or ()]
    for key, region in regions:
        if region is not None and min(region.height, region.width) <= 0:
            raise SettingError(f"{name} {key} is empty; it takes {_SIDES}")
    if checked.geometry is not None and min(checked.geometry.bottom, checked.geometry.right) <= 0:
        raise SettingError(f"{name} geometry lies outside the receiver's frame; it takes {_SIDES}")
    return checked


def _with_named_sides(name: str, key: str, value: object) -> object:
    """The value of one pin, with each of its rectangles as a mapping."""
    if key in ("valid_region", "geometry"):
        return _named_sides(f"{name} {key}", value)
    if key != "ignore" or value is None:
        return value
    if not isinstance(value, Sequence) or isinstance(value, str) or any(map(_is_number, value)):
        raise SettingError(f"{name} ignore takes a list of rectangles, each {_SIDES}")
    if len(value) > MAX_IGNORED:
        raise SettingError(f"{name} ignore takes up to {MAX_IGNORED} rectangles, not {len(value)}")
    return [_named_sides(f"{name} ignore", rectangle) for rectangle in value] or None


def _named_sides(name: str, rectangle: object) -> object:
    if not isinstance(rectangle, Sequence):
        return rectangle
    if len(rectangle) != len(Region.__struct_fields__) or isinstance(rectangle, str):
        raise SettingError(f"{name} takes {_SIDES}")
    return dict(zip(Region.__struct_fields__, rectangle, strict=True))


def from_mapping(
    name: str, values: object, kind: type[_Fields], *, from_text: bool = False
) -> _Fields:
    """Checks a mapping's keys, types and ranges against the fields of `kind`."""
    if not isinstance(values, Mapping):
        raise SettingError(f"{name} must be a dict, not {type(values).__name__}")
    for key in values:
        if key not in kind.__struct_fields__:
            known = ", ".join(kind.__struct_fields__)
            raise SettingError(f"{name} knows {known}; it does not know {key!r}")
    try:
        plain = msgspec.to_builtins(dict(values), enc_hook=_plain)
        return msgspec.convert(plain, kind, strict=not from_text)
    except (msgspec.ValidationError, TypeError) as error:
        raise SettingError(f"{name}: {str(error).replace('$.', '')}") from None


def json_fields(fields: Mapping[str, object]) -> dict[str, object]:
    """The fields as built-in values. Refuses NaN and infinity, which JSON would turn into null."""
    plain = {}
    for name, value in fields.items():
        if isinstance(value, Real) and not math.isfinite(value):
            raise SettingError(f"{name} must be a finite number, not {value!r}")
        try:
            plain[name] = msgspec.to_builtins(value, enc_hook=_plain)
        except TypeError as error:
            raise SettingError(f"{name}: {error}") from None
    return plain


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _plain(value: object) -> object:
    """The built-in form of a path, a fraction or one of NumPy's numbers."""
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    raise TypeError(f"a value of type {type(value).__name__} cannot be used")
