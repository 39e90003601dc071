"""Checks on the arguments of the public functions. Each `SettingError` names the argument."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from fractions import Fraction
from numbers import Integral, Real
from typing import TypeVar

import msgspec

from rrvqm.errors import SettingError
from rrvqm.geometry import MAX_FPS, Region
from rrvqm.wire.messages import Pins

_Fields = TypeVar("_Fields", bound=msgspec.Struct)
_Choice = TypeVar("_Choice", bound=str)

_NTSC_ERROR_FPS = 0.005
"""A rate this close to one of NTSC's, such as 23.98 to 24000/1001, is that rate rounded."""


def one_of(name: str, value: object, choices: Sequence[_Choice]) -> _Choice:
    if not isinstance(value, str) or value not in choices:
        raise SettingError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return next(choice for choice in choices if choice == value)


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if isinstance(value, Integral) and _is_number(value) and least <= int(value) <= most:
        return int(value)
    raise SettingError(f"{name} must be a whole number from {least} to {most}, not {value!r}")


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


def checked_pins(pins: Pins | Mapping[str, object]) -> Pins:
    """`valid_region` may be a `Region`, a mapping, or (top, left, bottom, right)."""
    values = msgspec.structs.asdict(pins) if isinstance(pins, Pins) else pins
    if isinstance(values, Mapping) and isinstance(sides := values.get("valid_region"), Sequence):
        if len(sides) != len(Region.__struct_fields__):
            raise SettingError("pins: valid_region takes (top, left, bottom, right)")
        values = {**values, "valid_region": dict(zip(Region.__struct_fields__, sides, strict=True))}
    checked = from_mapping("pins", values, Pins)
    # A `Pins` comes from the command line, which reports an empty region when it scores nothing.
    region = None if isinstance(pins, Pins) else checked.valid_region
    if region is not None and min(region.height, region.width) <= 0:
        raise SettingError("pins: valid_region is empty; it takes (top, left, bottom, right)")
    return checked


def from_mapping(name: str, values: object, kind: type[_Fields]) -> _Fields:
    """Checks a mapping's keys, types and ranges against the fields of `kind`."""
    if not isinstance(values, Mapping):
        raise SettingError(f"{name} must be a dict, not {type(values).__name__}")
    for key in values:
        if key not in kind.__struct_fields__:
            known = ", ".join(kind.__struct_fields__)
            raise SettingError(f"{name} has no key {key!r}; the keys are {known}")
    try:
        return msgspec.convert(msgspec.to_builtins(dict(values), enc_hook=_plain), kind)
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
