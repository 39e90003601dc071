"""Reading a TOML file as editors save it."""

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import webencodings

from rrvqm.errors import SettingError

MAX_FILE_BYTES = 4 << 20
"""Far above any real configuration. It stops a wrong path from filling the memory."""


def read_toml(path: Path, parse_float: Callable[[str], Any] = float) -> dict[str, Any]:
    """Takes UTF-8, or UTF-16 with a byte order mark, and any line endings. Raises SettingError."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise SettingError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise SettingError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB")
    try:
        text, _ = webencodings.decode(data, "utf-8", errors="strict")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text), parse_float=parse_float)
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise SettingError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise SettingError(f"{path} is not valid TOML: {error}") from None
