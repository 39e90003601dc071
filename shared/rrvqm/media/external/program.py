"""Finding an `ffmpeg` that has a protocol, and learning what else it can do."""

import functools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass

from rrvqm.errors import InputError

_ANSWER_TIMEOUT_S = 10.0
"""How long `ffmpeg` may take to list its protocols. It needs a tenth of a second when cached."""
_FIRST_LIBAVFORMAT_WITH_OPTION_FILES = 61
"""That of FFmpeg 7."""


@dataclass(frozen=True, slots=True)
class Ffmpeg:
    path: str
    protocols: frozenset[str]
    """Those that it can read."""
    has_option_files: bool
    """True if `-/i FILE` takes the input's URL from a file."""


def find_ffmpeg(protocol: str, name: str) -> Ffmpeg:
    """The `ffmpeg` on PATH. If it will not do, raises InputError and says what to install."""
    if (path := shutil.which("ffmpeg")) is None:
        problem = "there is no ffmpeg on PATH"
    else:
        try:
            found = _describe(os.path.abspath(path), os.stat(path).st_mtime_ns)
        except (OSError, subprocess.SubprocessError):
            problem = f"{path} does not run"
        else:
            if protocol in found.protocols:
                return found
            problem = f"{path} was built without it"
    raise InputError(
        f"{name}: {protocol.upper()} needs the ffmpeg command, and {problem}; install an FFmpeg "
        f"that has lib{protocol}, as `apt install ffmpeg` does on Debian"
    )


@functools.lru_cache(maxsize=4)
def _describe(path: str, _modified_ns: int) -> Ffmpeg:
    answer = subprocess.run(
        [path, "-protocols"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_ANSWER_TIMEOUT_S,
        check=True,
    )
    version = re.search(r"libavformat +(\d+)", answer.stderr)
    return Ffmpeg(
        path,
        frozenset(answer.stdout.partition("Output:")[0].split()),
        version is not None and int(version[1]) >= _FIRST_LIBAVFORMAT_WITH_OPTION_FILES,
    )
