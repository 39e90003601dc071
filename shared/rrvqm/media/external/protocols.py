"""Checking an SRT or RIST URL, completing it for FFmpeg, and finding an `ffmpeg` for it."""

import functools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass

from rrvqm.errors import InputError

LISTEN_TIMEOUT_S = 10.0
"""A listener with no caller ends after this long, which shows that it has not hung."""
_MAX_URL_BYTES = 900
"""FFmpeg cuts a URL at 1,023 bytes, and a few are added to it here."""
_PASSPHRASE_BYTES = range(10, 80)
"""The lengths that SRT accepts."""
_PLACE = re.compile(r"@?(\[[0-9A-Fa-f:.]+\]|[\w.-]*):([0-9]{1,5})/?")
_MAX_PORT = 65535

_ANSWER_TIMEOUT_S = 10.0
"""How long `ffmpeg` may take to list its protocols. It needs a tenth of a second when cached."""


def problem_with(url: str) -> str | None:
    """Why no attempt to open this URL could succeed, in words that hold no part of it."""
    scheme, place, settings = _split(url)
    if not url.isprintable() or len(url.encode()) > _MAX_URL_BYTES:
        return f"its URL has a control character, or is over {_MAX_URL_BYTES} bytes long"
    if not (match := _PLACE.fullmatch(place)) or not 0 < int(match[2]) <= _MAX_PORT:
        return f"its URL needs a host and a port, as in {scheme}://192.0.2.1:9000"
    if scheme != "srt":
        return None
    if settings.get("mode", "caller") not in ("caller", "listener", "rendezvous"):
        return "its mode must be caller, listener or rendezvous"
    if (phrase := settings.get("passphrase")) and len(phrase.encode()) not in _PASSPHRASE_BYTES:
        return f"its passphrase must have {_PASSPHRASE_BYTES[0]} to {_PASSPHRASE_BYTES[-1]} bytes"
    return None


def for_ffmpeg(url: str) -> str:
    """As in SRT's own tools, a URL with no host listens."""
    scheme, place, settings = _split(url)
    is_listener = settings.get("mode", "listener" if place[0] in ":@" else "") == "listener"
    if scheme != "srt" or not is_listener:
        return url
    usual = {"mode": "listener", "listen_timeout": str(round(LISTEN_TIMEOUT_S * 1e6))}
    query = "&".join(f"{key}={value}" for key, value in (usual | settings).items())
    return f"srt://{place.removeprefix('@')}?{query}"


def settings_of(url: str) -> dict[str, str]:
    return _split(url)[2]


def _split(url: str) -> tuple[str, str, dict[str, str]]:
    """FFmpeg takes a '#' as a part of a value, as a stream ID needs, and `urlsplit` does not."""
    scheme, _, rest = url.partition("://")
    place, _, query = rest.partition("?")
    fields = (field.partition("=") for field in query.split("&") if field)
    return scheme, place, {key: value for key, _, value in fields}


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
