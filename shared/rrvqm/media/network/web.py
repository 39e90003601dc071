"""Reading over HTTP and HTTPS.

FFmpeg's own client is not used, because it would not check the certificate of an HLS segment.
"""

import logging
import os
import ssl
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from functools import partial
from importlib.metadata import version

import httpx

from rrvqm.errors import InputError
from rrvqm.media import tls
from rrvqm.media.failures import NOTHING_ARRIVING
from rrvqm.media.network.backoff import Backoff, Patience
from rrvqm.media.network.sockets import CONNECT_TIMEOUT_S
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import PartReader, byte_range

_READ_TIMEOUT_S = 5.0
"""A server that sends nothing for this long has failed."""
_MAX_DATE_ERROR_S = 2.0
"""An answer's date is in whole seconds and takes time to arrive, so it may be this far out."""
_PASSING_STATUSES = (404, 408, 425, 429, *range(500, 600))
_PASSING_ERRORS = httpx.TimeoutException, httpx.NetworkError, httpx.ProtocolError, httpx.ProxyError
_STOP_CHECK_S = 0.1
"""While a request waits to be repeated, it looks this often whether the input has been closed."""

# The HTTP client logs whole URLs and headers, which a program that uses this library may show.
_is_fetching = ContextVar("is_fetching", default=False)
for _logger in "httpx", "httpcore.http11":
    logging.getLogger(_logger).addFilter(lambda _: not _is_fetching.get())


class UntrustedError(InputError):
    """The server's certificate was refused."""


class _PassingError(InputError):
    """A failure that the same request may not meet again."""

    def __init__(self, message: str, is_missing: bool = False) -> None:
        super().__init__(message)
        self.is_missing = is_missing


class Download:
    """The body of one HTTP response. Making or iterating it raises InputError if it fails.

    `send` makes the request with a timeout. After a passing failure, it is made again for as long
    as `patience` lasts, unless `once` is set. A body that breaks off is taken up again if it has an
    end, which `is_file` or its length shows.
    """

    def __init__(
        self,
        send: Callable[[float | None], httpx.Response],
        name: str,
        patience: Patience,
        is_file: bool,
        once: bool,
    ) -> None:
        self._send, self._name, self._patience, self._once = send, name, patience, once
        self._backoff = Backoff()
        self._deadline_s: float | None = None
        self._size = self._checksum = 0
        """Of the bytes that have been passed on."""
        self._response = response = self._answer()
        self.url = str(response.url)
        """The URL after any redirects."""
        length = response.headers.get("Content-Length", "")
        self.length = int(length) if length.isdecimal() else None
        self.is_range = response.status_code == httpx.codes.PARTIAL_CONTENT
        self._has_end = is_file or self.length is not None

    def __iter__(self) -> Iterator[bytes]:
        while True:
            try:
                for piece in self._new_pieces():
                    self._size += len(piece)
                    self._checksum = zlib.crc32(piece, self._checksum) if self._has_end else 0
                    self._deadline_s, self._patience.has_run_out = None, False
                    yield piece
                return
            except _PassingError as error:
                self.close()
                if not self._has_end:
                    raise
                self._wait_to_repeat(error)
                self._response = self._answer()

    def close(self) -> None:
        self._response.close()

    def _answer(self) -> httpx.Response:
        while True:
            self._backoff.begin_attempt(now_s := time.monotonic())
            is_first = self._deadline_s is None
            try:
                return self._send(self._patience.timeout_s(now_s, is_first))
            except _PassingError as error:
                self._wait_to_repeat(error)

    def _wait_to_repeat(self, error: _PassingError) -> None:
        """Raises the error if there is to be no other attempt."""
        if self._once:
            raise error
        patience, now_s = self._patience, time.monotonic()
        if self._deadline_s is None:
            self._deadline_s = patience.deadline_s(now_s, error.is_missing)
        if now_s >= self._deadline_s:
            patience.has_run_out |= not error.is_missing
            raise error
        until_s = min(now_s + self._backoff.wait_s(now_s), self._deadline_s)
        while not patience.should_stop():
            if (wait_s := until_s - time.monotonic()) <= 0:
                return
            time.sleep(min(wait_s, _STOP_CHECK_S))
        raise error

    def _new_pieces(self) -> Iterator[bytes]:
        """The response's bytes after those that an earlier one gave, which must be the same."""
        repeated, checksum, expected = self._size, 0, self._checksum
        with _as_input_error(self._name):
            for piece in self._response.iter_bytes():
                old, new = piece[:repeated], piece[repeated:]
                repeated, checksum = repeated - len(old), zlib.crc32(old, checksum)
                if new and checksum != expected:
                    break
                if new:
                    yield new
        if checksum != expected:
            raise InputError(f"{self._name}: cannot be read (it changed while it was being read)")


class WebClient:
    """An HTTP client that keeps its connections and cookies between requests.

    A user name and password in `url` are sent to that server only. Without `patience`, no request
    is repeated.
    """

    def __init__(
        self, url: str, name: str, options: InputOptions, patience: Patience | None = None
    ) -> None:
        self._url, self._name, self._options = url, name, options
        self.patience, self._once = patience or Patience(is_live=True), patience is None
        self._has_answer = False
        self._clock_errors_s: tuple[float, ...] = (0.0,)
        with _as_input_error(name):
            self._origin = httpx.URL(url)
            self._client = httpx.Client(
                verify=tls.context(options),
                follow_redirects=True,
                headers={"User-Agent": f"rrvqm/{version('rrvqm')}", "Accept-Encoding": "identity"},
            )
        self._login = self._origin.username, self._origin.password
        self._auth: httpx.Auth | None = httpx.BasicAuth(*self._login) if any(self._login) else None

    def fork(self, patience: Patience) -> "WebClient":
        """A client for another thread, in the same session: the two share their cookies."""
        other = WebClient(self._url, self._name, self._options, patience)
        other._client.cookies, other._has_answer = self._client.cookies.jar, self._has_answer
        return other

    def close(self) -> None:
        self._client.close()

    def server_times_s(self) -> list[float]:
        """What the Unix time may be, the likeliest first, going by the latest answer."""
        return [time.time() + error_s for error_s in self._clock_errors_s]

    def get(
        self,
        url: str,
        start: int | None = None,
        length: int | None = None,
        is_file: bool = False,
        once: bool = False,
    ) -> Download:
        """Requests `url`, or only a byte range of it if `start` is given. See `Download`."""
        last = "" if start is None or length is None else start + length - 1
        send = partial(self._send, url, {} if start is None else {"Range": f"bytes={start}-{last}"})
        return Download(send, self._name, self.patience, is_file, once or self._once)

    def _send(self, url: str, headers: dict[str, str], limit_s: float | None) -> httpx.Response:
        connect_s = min(limit_s or CONNECT_TIMEOUT_S, CONNECT_TIMEOUT_S)
        timeout = httpx.Timeout(min(connect_s, _READ_TIMEOUT_S), connect=connect_s)
        with _as_input_error(self._name, self._has_answer), _unlogged():
            request = self._client.build_request("GET", url, headers=headers, timeout=timeout)
            is_origin = (request.url.scheme, request.url.netloc) == (
                self._origin.scheme,
                self._origin.netloc,
            )
            response = self._client.send(
                request, stream=True, auth=self._auth if is_origin else None
            )
        self._has_answer = True
        wants_digest = "digest " in response.headers.get("WWW-Authenticate", "").lower()
        if is_origin and wants_digest and isinstance(self._auth, httpx.BasicAuth):
            response.close()
            self._auth = httpx.DigestAuth(*self._login)
            return self._send(url, headers, limit_s)
        if not response.is_success:
            response.close()
            code = response.status_code
            status = f"{code} {httpx.codes.get_reason_phrase(code)}".strip()
            message = f"{self._name}: cannot be read (the server answered {status})"
            if code in _PASSING_STATUSES:
                raise _PassingError(message, code == httpx.codes.NOT_FOUND)
            raise InputError(message)
        self._clock_errors_s = _clock_errors_s(response.headers, time.time())
        return response


class WebFile:
    """A seekable file on a server. FFmpeg needs one to read MP4."""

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
        yield from byte_range(self._download, 0 if self._download.is_range else start, None)


def _clock_errors_s(headers: httpx.Headers, now_s: float) -> tuple[float, ...]:
    """How far the server's clock may be ahead of this machine's.

    A cache should keep the date of its copy and say how old that is, but some send the current date
    with the age. So the time is one of two, and this machine's clock is right if it shows either.
    """
    try:
        error_s = parsedate_to_datetime(headers["Date"]).timestamp() - now_s
        age_s = float(int(headers.get("Age", 0)))
    except (KeyError, ValueError, OverflowError):
        return (0.0,)
    errors_s = (error_s + age_s, error_s) if age_s > _MAX_DATE_ERROR_S else (error_s,)
    return (0.0,) if min(map(abs, errors_s)) <= _MAX_DATE_ERROR_S else errors_s


@contextmanager
def _unlogged() -> Iterator[None]:
    token = _is_fetching.set(True)
    try:
        yield
    finally:
        _is_fetching.reset(token)


@contextmanager
def _as_input_error(name: str, has_answered: bool = True) -> Iterator[None]:
    """Turns the HTTP client's errors into InputError, with no part of a URL in the message.

    Until a server `has_answered`, a failure to connect is likely to mean a wrong address.
    """
    try:
        yield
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
        is_passing = isinstance(error, _PASSING_ERRORS) and (
            has_answered or not isinstance(error, httpx.ConnectError | httpx.ConnectTimeout)
        )
        raise (_PassingError if is_passing else InputError)(f"{name}: {_cause(error)}") from None


def _cause(error: Exception) -> str:
    if isinstance(error, httpx.TimeoutException):
        return NOTHING_ARRIVING
    # The text of these errors may quote the URL, a header or the server's answer.
    if isinstance(error, httpx.InvalidURL | UnicodeError):
        return "cannot be read (its URL is not valid)"
    if isinstance(error, httpx.ProtocolError):
        return "cannot be read (the answer is cut short, or is not valid HTTP)"
    return f"cannot be read ({str(error) or 'the connection failed'})"
