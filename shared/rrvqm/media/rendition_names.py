"""Naming the video renditions of an HLS or DASH ladder, and finding one by its name.

A name holds no URL and no bit rate, because those may differ each time that a ladder is fetched.
"""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Protocol, TypeVar

_NAME = re.compile(r"[1-9]\d*x[1-9]\d*(-[1-9]\d*)?|[1-9]\d*")


class Listed(Protocol):
    """A rendition as its playlist or manifest describes it."""

    @property
    def size(self) -> tuple[int, int] | None: ...
    @property
    def bandwidth_bps(self) -> int: ...


_Listed = TypeVar("_Listed", bound=Listed)


def parse_name(text: str) -> str | None:
    """The name as `by_name` spells it, or None if the text could name no rendition."""
    text = text.strip().lower()
    return text.removesuffix("-1") if _NAME.fullmatch(text) else None


def by_name(ladder: Iterable[_Listed]) -> dict[str, _Listed]:
    """The renditions from the most pixels to the fewest, and then by falling bandwidth.

    The first of a size is named as in 1280x720, and the next 1280x720-2. Those that state no size
    are named 1, 2 and so on.
    """
    named = {}
    counts: Counter[tuple[int, int] | None] = Counter()
    for one in sorted(ladder, key=lambda one: (-(pixels_of(one) or 0), -one.bandwidth_bps)):
        counts[one.size] += 1
        size = "{}x{}-".format(*one.size) if one.size else ""
        named[f"{size}{counts[one.size]}".removesuffix("-1")] = one
    return named


def pixels_of(rendition: Listed) -> int | None:
    return rendition.size[0] * rendition.size[1] if rendition.size else None


def pixels_named(name: str) -> int:
    """The pixels in a frame of the size that a name states, or 0 if it states none."""
    size = re.match(r"(\d+)x(\d+)", name)
    return int(size[1]) * int(size[2]) if size else 0


def advice(wanted: str, named: Mapping[str, Listed]) -> str:
    """What to tell a user who has asked for a rendition that the ladder lacks."""
    choices = ", ".join(f"{name} ({one.bandwidth_bps // 1000} kb/s)" for name, one in named.items())
    return f"has no rendition {wanted}; choose with --rendition from {choices}"
