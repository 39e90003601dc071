"""What kind of input a path or URL names, and how to show it without its secrets."""

import os
import re
import stat
from dataclasses import dataclass
from enum import Enum, auto
from urllib.parse import unquote

from rrvqm.errors import InputError
from rrvqm.media import sequence
from rrvqm.media.external.program import find_ffmpeg
from rrvqm.media.external.urls import problem_with

_DATAGRAM_SCHEMES = ("udp", "rtp")
WEB_SCHEMES = ("http", "https")
_EXTERNAL_SCHEMES = ("srt", "rist")
_SCHEMES = (
    *_DATAGRAM_SCHEMES,
    *_EXTERNAL_SCHEMES,
    *WEB_SCHEMES,
    "rtsp",
    "rtsps",
    "rtmp",
    "rtmps",
    "tcp",
)
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://(.*)", re.DOTALL)
_HIDDEN = "***"


class Kind(Enum):
    FILE = auto()
    PIPE = auto()
    NETWORK = auto()


@dataclass(frozen=True, slots=True)
class Address:
    """Where an input is, and how it is read."""

    kind: Kind
    target: str
    """An absolute path, a URL, or "-" for standard input."""
    name: str
    """What messages call the input. It holds no secrets."""
    scheme: str = ""
    first_image: int | None = None
    """The lowest number, if `target` is the pattern of an image sequence."""

    @property
    def is_datagram(self) -> bool:
        """True if the input arrives over UDP, with or without RTP."""
        return self.scheme in (*_DATAGRAM_SCHEMES, "sdp")

    @property
    def is_external(self) -> bool:
        """True if the `ffmpeg` command receives it."""
        return self.scheme in _EXTERNAL_SCHEMES

    @property
    def is_manifest(self) -> bool:
        """True if its name is that of an HLS playlist or a DASH manifest. Others may be, too."""
        return self.target.partition("?")[0].lower().endswith((".m3u8", ".mpd"))

    def includes(self, path: str) -> bool:
        """True if the file at `path` is this input, under any name, or is one of its images."""
        files = [self.target] if self.first_image is None else sequence.files(self.target)
        is_local = os.path.isabs(self.target) and os.path.exists(path)
        return is_local and any(
            os.path.exists(one) and os.path.samefile(one, path) for one in files
        )


def locate(url: str) -> Address:
    """The address of a path, a URL or "-".

    Raises InputError for a file that cannot be read, a protocol that is not built in, or one that
    needs an `ffmpeg` that is not installed.
    """
    if url == "-":
        return _standard_input()
    match = _URL.fullmatch(url)
    if match is None:
        return _path(url)
    scheme, rest = match[1].lower(), match[2]
    if scheme == "file":
        return _path(unquote(rest))
    if scheme not in _SCHEMES:
        raise InputError(
            f"{redact(url)}: the {scheme} protocol is not built in; pipe it in, as in "
            "`ffmpeg -i URL -c copy -f mpegts - | rrvqm ... -`"
        )
    address = Address(Kind.NETWORK, f"{scheme}://{rest}", redact(url), scheme)
    if address.is_external:
        if problem := problem_with(address.target):
            raise InputError(f"{address.name}: {problem}")
        find_ffmpeg(scheme, address.name)
    return address


def redact(url: str) -> str:
    """Hides a URL's password, its query's values, and an RTMP stream key."""
    match = _URL.fullmatch(url)
    if match is None:
        return url
    scheme, rest = match[1], match[2]
    login = ""
    # People leave '/', '?' and '@' unescaped in passwords, so the last '@' ends the login.
    before, at, after = rest.rpartition("@")
    if scheme.lower() in _EXTERNAL_SCHEMES and "?" in before:
        pass  # These have no login, so the '@' is in a passphrase.
    elif at and ":" in before:
        login, rest = f"{before.partition(':')[0]}:{_HIDDEN}@", after
    elif at and before and "/" not in before:
        login, rest = f"{_HIDDEN}@", after
    place, mark, query = rest.partition("?")
    if scheme.lower().startswith("rtmp") and place.count("/") >= 2:
        place = "/".join([*place.split("/")[:2], _HIDDEN])
    if scheme.lower() not in _DATAGRAM_SCHEMES:
        # Some cameras take the login in the path, as in /user=admin&password=x.
        place = re.sub(
            r"(?i)(pass(?:word|phrase)?|pwd|secret|token|key)=[^/&]*", rf"\1={_HIDDEN}", place
        )
        query = "&".join(_hide_value(field) for field in query.split("&") if field)
    return f"{scheme}://{login}{place}{mark}{query}"


def _hide_value(field: str) -> str:
    key, equals, _ = field.partition("=")
    return f"{key}={_HIDDEN}" if equals else _HIDDEN


def _standard_input() -> Address:
    name = "standard input"
    if os.isatty(0):
        raise InputError(f"{name} is a terminal; pipe video into it")
    # A redirected file is opened by its path, because reading MP4 needs to seek.
    redirected = os.path.realpath("/dev/stdin")
    if not redirected.startswith("/dev/fd/") and os.path.isfile(redirected):
        return Address(Kind.FILE, redirected, name)
    return Address(Kind.PIPE, "-", name)


def _path(name: str) -> Address:
    path = os.path.abspath(name)
    try:
        status = os.stat(name)
    except FileNotFoundError:
        if present := sequence.numbers(path):
            return Address(Kind.FILE, path, name, first_image=present[0])
        raise InputError(f"{name}: no such file") from None
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{name}: is a directory, not a video")
    if not stat.S_ISREG(status.st_mode):
        return Address(Kind.PIPE, path, name)
    if status.st_size == 0:
        raise InputError(f"{name}: the file is empty")
    if path.lower().endswith(".sdp"):
        return Address(Kind.NETWORK, path, name, "sdp")
    return Address(Kind.FILE, path, name)
