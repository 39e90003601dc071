"""Reading over HTTP and HTTPS.

FFmpeg's own client is not used, because it would not check the certificate of an HLS segment.
"""

import os
import ssl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from email.utils import parsedate_to_datetime
from importlib.metadata import version

import httpx

from rrvqm.errors import InputError
from rrvqm.media import tls
from rrvqm.media.failures import NOTHING_ARRIVING
from rrvqm.media.network.sockets import CONNECT_TIMEOUT_S
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import PartReader

_READ_TIMEOUT_S = 5.0
"""A server that sends nothing for this long has failed."""
_MAX_DATE_ERROR_S = 2.0
"""An answer's date is in whole seconds and takes time to arrive, so it may be this far out."""


class UntrustedError(InputError):
    """The server's certificate was refused."""


class Download:
    """The body of one HTTP response. Iterating raises InputError if the transfer fails."""

    def __init__(self, response: httpx.Response, name: str) -> None:
        self._response, self._name = response, name
        self.url = str(response.url)
        """The URL after any redirects."""
        length = response.headers.get("Content-Length", "")
        self.length = int(length) if length.isdecimal() else None
        self.is_range = response.status_code == httpx.codes.PARTIAL_CONTENT

    def __iter__(self) -> Iterator[bytes]:
        with _as_input_error(self._name):
            yield from self._response.iter_bytes()

    def close(self) -> None:
        self._response.close()


class WebClient:
    """An HTTP client that keeps its connections and cookies between requests.

    A user name and password in `url` are sent to that server only.
    """

    def __init__(self, url: str, name: str, options: InputOptions) -> None:
        self._name = name
        self._clock_error_s = 0.0
        with _as_input_error(name):
            self._origin = httpx.URL(url)
            self._client = httpx.Client(
                verify=tls.context(options),
                timeout=httpx.Timeout(_READ_TIMEOUT_S, connect=CONNECT_TIMEOUT_S),
                follow_redirects=True,
                headers={"User-Agent": f"rrvqm/{version('rrvqm')}", "Accept-Encoding": "identity"},
            )
        self._login = self._origin.username, self._origin.password
        self._auth: httpx.Auth | None = httpx.BasicAuth(*self._login) if any(self._login) else None

    def close(self) -> None:
        self._client.close()

    def server_time_s(self) -> float:
        """Unix time by this machine's clock, unless the latest answer's date showed it wrong."""
        return time.time() + self._clock_error_s

    def get(self, url: str, start: int | None = None, length: int | None = None) -> Download:
        """Requests `url`, or only a byte range of it if `start` is given. Raises InputError."""
        last = "" if start is None or length is None else start + length - 1
        headers = {} if start is None else {"Range": f"bytes={start}-{last}"}
        with _as_input_error(self._name):
            request = self._client.build_request("GET", url, headers=headers)
            is_origin = (request.url.scheme, request.url.netloc) == (
                self._origin.scheme,
                self._origin.netloc,
            )
            response = self._client.send(
                request, stream=True, auth=self._auth if is_origin else None
            )
            wants_digest = "digest " in response.headers.get("WWW-Authenticate", "").lower()
            if is_origin and wants_digest and isinstance(self._auth, httpx.BasicAuth):
                response.close()
                self._auth = httpx.DigestAuth(*self._login)
                return self.get(url, start, length)
        if not response.is_success:
            response.close()
            status = f"{response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}"
            raise InputError(f"{self._name}: cannot be read (the server answered {status.strip()})")
        self._clock_error_s = _clock_error_s(response.headers, time.time())
        return Download(response, self._name)


class WebFile:
    """A seekable file on a server that supports byte ranges. FFmpeg needs one to read MP4."""

    def __init__(self, client: WebClient, download: Download, body: PartReader) -> None:
        self.name = body.name
        self._client, self._download, self._body = client, download, body
        self._length = download.length or 0
        self._position = self._body_position = 0

    def head(self, size: int) -> bytes:
        return self._body.head(size)

    def check(self) -> None:
        self._body.check()

    def read(self, size: int) -> bytes:
        if self._position >= self._length:
            return b""
        if self._position != self._body_position:
            self._body = PartReader(self._from(self._position))
        data = self._body.read(size)
        self._position = self._body_position = self._position + len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._length}
        self._position = origins[whence] + offset
        return self._position

    def tell(self) -> int:
        return self._position

    def _from(self, start: int) -> Iterator[bytes]:
        self._download.close()
        self._download = self._client.get(self._download.url, start)
        yield from self._download


def _clock_error_s(headers: httpx.Headers, now_s: float) -> float:
    try:
        # A cache keeps the date of its copy, and says how old that is.
        server_s = parsedate_to_datetime(headers["Date"]).timestamp() + int(headers.get("Age", 0))
    except (KeyError, ValueError, OverflowError):
        return 0.0
    return server_s - now_s if abs(server_s - now_s) > _MAX_DATE_ERROR_S else 0.0


@contextmanager
def _as_input_error(name: str) -> Iterator[None]:
    """Turns the HTTP client's errors into InputError, with no password in the message."""
    try:
        yield
    except httpx.TimeoutException:
        raise InputError(f"{name}: {NOTHING_ARRIVING}") from None
    # ImportError means that the environment names a SOCKS proxy, whose package is not installed.
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError, ImportError) as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if cause is not None:
            why = cause.verify_message.rstrip(".")
            raise UntrustedError(
                f"{name}: its certificate is not trusted ({why}); {tls.ADVICE}"
            ) from None
        # The text of an invalid URL's error may hold a part of the password.
        why = "its URL is not valid" if isinstance(error, httpx.InvalidURL) else str(error)
        raise InputError(f"{name}: cannot be read ({why or 'the connection failed'})") from None
