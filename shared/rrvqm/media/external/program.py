"""Finding an `ffmpeg` that has a protocol."""

import functools
import os
import shutil
import subprocess
from dataclasses import dataclass

from rrvqm.errors import InputError

_ANSWER_TIMEOUT_S = 10.0
"""How long `ffmpeg` may take to list its protocols. It needs a tenth of a second when cached."""


@dataclass(frozen=True, slots=True)
class Ffmpeg:
    path: str
    protocols: frozenset[str]
    """Those that it can read."""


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
    return Ffmpeg(path, frozenset(answer.stdout.partition("Output:")[0].split()))
