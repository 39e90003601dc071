"""Parsing quantities as people type them."""

import math
import re

from rrvqm.errors import SettingError


def parse_bitrate(text: str, flag: str) -> float:
    """The bit rate, in bit/s, of text such as `500k`, `2M` or `1.5 Mb/s`.

    Raises `SettingError`, naming `flag`, unless the text is a positive and finite bit rate.
    """
    match = re.fullmatch(
        r"([\d.]+(?:e[+]?\d+)?)\s*([kmg]?)(?:b|bps|b/s|bit/s)?", text.strip().lower()
    )
    try:
        rate = float(match[1]) * 1000.0 ** ("", "k", "m", "g").index(match[2]) if match else 0.0
    except ValueError:
        rate = 0.0
    if not 0 < rate < math.inf:
        raise SettingError(f"{flag} must be a bit rate such as 500k or 2M, not {text!r}")
    return rate
