"""What kind of input a path or URL names, and how to show it without its secrets."""

import os
import re
import stat
from dataclasses import dataclass, field
from enum import Enum, auto
from urllib.parse import unquote

from rrvqm.errors import InputError
from rrvqm.media import sequence
from rrvqm.media.external.protocols import find_ffmpeg, problem_with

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
_MISTYPED_URL = re.compile(rf"(?is)(?:(?:{'|'.join(_SCHEMES)})[:/]+|(?=[^/]+[.:@][^/]+/))(.+)")
"""It has a wrong mark after its scheme, or has no scheme and begins with a host."""
_HOST = re.compile(r"(\[[\w:.%]*\]|[\w.-]*)(:\d{1,5}(?!\w))?")
_CERTAIN_HOST = re.compile(r"[\w-]*|(localhost|\[.*\]|[\w-]+(\.[\w-]+)+)(:\d+)?")
"""What cannot be mistaken for the start of a login."""
_NAME = re.compile(r"[\w.-]*+(?![=+%])")
"""A name without the parameters that may follow it. One that runs into a value is a parameter."""
_FILE_NAME = re.compile(r"(?!.*[^\W_]{20})[\w.-]{1,70}\.\w{1,5}")
"""A name with an extension, and with no word so long that it would be a key."""
_MAX_BARE_NAME_LENGTH = 12
"""A longer name with no extension may be a key, as some cameras and relays have it."""


class Kind(Enum):
    FILE = auto()
    PIPE = auto()
    NETWORK = auto()


@dataclass(frozen=True, slots=True)
class Address:
    """Where an input is, and how it is read."""

    kind: Kind
    target: str = field(repr=False)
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
        if (shown := redact(url)) != url and not os.path.lexists(url):
            raise InputError(f"{shown}: no such file, and a URL begins as in https://")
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
    """A URL's scheme, host and last name, since any other part may be a secret.

    A path stays as it is, and so does a URL of UDP or RTP, which has only a socket's settings.
    """
    match = _URL.search(url)
    if match is None:
        mistyped = _MISTYPED_URL.fullmatch(url)
        if mistyped is None or os.path.lexists(url.partition("/")[0]):
            return url
        scheme = "rtmp" if url.lower().startswith("rtmp") else "http"
        return redact(f"{scheme}://{mistyped[1]}").partition("://")[2]
    if match[1].lower() == "file":
        return url
    scheme, rest = match[1].lower(), match[2]
    if scheme in _DATAGRAM_SCHEMES and "@" not in rest[1:]:
        return url
    authority = re.split(r"[/?#]", rest)[0]
    tail = rest[len(authority) :]
    # People leave '/', '?' and '#' unescaped in passwords. SRT and RIST have no login.
    if "@" in tail and scheme not in _EXTERNAL_SCHEMES and not _CERTAIN_HOST.fullmatch(authority):
        return f"{scheme}://{_HIDDEN}"
    if scheme in _EXTERNAL_SCHEMES:
        authority = authority.partition("&")[0]
    login, at, place = authority.rpartition("@")
    host = _HOST.match(place)
    shown = f"{scheme}://{'' if login else at}{host[0] if host else ''}"
    path = re.split(r"[?#]", tail)[0]
    if not path.strip("/"):
        return shown
    # The last name of RTMP is the stream key.
    name = _HIDDEN if scheme.startswith("rtmp") else last_name(path)
    has_folder = path.count("/") > 1 and name != _HIDDEN
    return f"{shown}/{_HIDDEN}/{name}" if has_folder else f"{shown}/{name}"


def last_name(path: str) -> str:
    """The last name in a URL's path, without its parameters, or *** if it could be a secret."""
    folder, _, last = path.rpartition("/")
    name = match[0] if (match := _NAME.match(last)) else ""
    # After a parameter, a '/' may be a part of its value.
    is_plain = 0 < len(name) <= _MAX_BARE_NAME_LENGTH and "=" not in folder
    return name if is_plain or _FILE_NAME.fullmatch(name) else _HIDDEN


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
