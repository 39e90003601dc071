"""Passes over a stored record that cannot be read, so that the damage stops nothing else."""

import functools
import logging
from collections.abc import Callable
from typing import TypeVar

import msgspec

from rrvqm.errors import WireError

logger = logging.getLogger(__name__)

_Data = TypeVar("_Data", bytes, str)
_Value = TypeVar("_Value")

_NAMES_REMEMBERED = 1024
"""A record is named once, however often it is read, unless this many others have been since."""


def readable(
    decode: Callable[[_Data], _Value], data: _Data | None, name: str, *arguments: object
) -> _Value | None:
    """Returns None for a record that is missing or damaged.

    A damaged one is logged by `name`, which is only then formatted with the `arguments`.
    """
    try:
        return decode(data) if data else None
    except (ValueError, msgspec.DecodeError, WireError):
        # The error is left out, because it quotes the record.
        _log(name % arguments if arguments else name)
        return None


@functools.lru_cache(_NAMES_REMEMBERED)
def _log(name: str) -> None:
    logger.error("%s in Redis cannot be read, and is set aside", name)
