"""Numbered image sequences, named by a pattern such as `frames/%04d.png`."""

import os
import re

_NUMBER = re.compile(r"%(0?\d{1,2})?d")


def numbers(pattern: str) -> list[int]:
    """The numbers of the images that exist, in order. Empty if `pattern` has no number field."""
    folder, name = os.path.split(pattern)
    if len(_NUMBER.findall(name)) != 1:
        return []
    before, width, after = _NUMBER.split(name)
    matcher = re.compile(rf"{re.escape(before)}([0-9]{{1,9}}){re.escape(after)}")
    try:
        matches = [matcher.fullmatch(entry) for entry in os.listdir(folder or ".")]
    except OSError:
        return []
    digits = [match[1] for match in matches if match]
    return sorted(int(text) for text in digits if text == str(int(text)).zfill(int(width or 0)))


def files(pattern: str) -> list[str]:
    """The paths of the images that exist."""
    folder, name = os.path.split(pattern)
    before, width, after = _NUMBER.split(name)
    digits = (str(number).zfill(int(width or 0)) for number in numbers(pattern))
    return [os.path.join(folder, f"{before}{text}{after}") for text in digits]


def first_missing(present: list[int]) -> int | None:
    """The first number that is missing between two others."""
    return next((due for due, number in enumerate(present, present[0]) if number != due), None)


def ffmpeg_name(pattern: str) -> str:
    """The pattern with any percent sign in its folder escaped, as FFmpeg needs it."""
    folder, name = os.path.split(pattern)
    return os.path.join(folder.replace("%", "%%"), name)
