"""HTTP for the client: the connection, pages, and the ways in which a request can fail."""

import os
import ssl
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from http import HTTPStatus
from typing import Any, Generic, TypeVar

import httpx
import msgspec

from rrvqm.errors import RrvqmError, SettingError
from rrvqm.server_address import ServerAddress, SettingNames, is_loopback, unusable_url

_T = TypeVar("_T")
Query = Mapping[str, Any]
"""A request's parameters. Those that are None are left out."""

_NAMES = SettingNames("url", "token", "ca_file", "insecure_server=True", "a token goes in `token`")
_MAX_PAGE_ITEMS = 1000
"""The largest page that every list of the API allows."""
_MAX_DETAIL_CHARACTERS = 500
"""An error's text is cut here, so that it stays one line of a log."""


class ApiError(RrvqmError):
    """A request failed. This class itself means that it was refused, or the answer made no sense.

    `detail` is the cause, in the server's words if it gave any. `status` is the HTTP status, or
    None if there was no answer.
    """

    def __init__(self, detail: str, status: int | None = None) -> None:
        super().__init__(detail)
        self.detail, self.status = detail, status


class AccessError(ApiError):
    """The token is missing, unknown or revoked (401), or lacks the scope (403)."""


class NotFoundError(ApiError):
    """There is no such channel, source, receiver, rule or silence (404)."""


class UnavailableError(ApiError):
    """The server did not answer, cannot serve the request now, or has an untrusted certificate.

    Trying again may help, except with a certificate, which needs the right `ca_file` or renewal.
    """


def _error_for(status: int, detail: str) -> ApiError:
    if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        return AccessError(detail, status)
    if status == HTTPStatus.NOT_FOUND:
        return NotFoundError(detail, status)
    if status == HTTPStatus.TOO_MANY_REQUESTS or status >= HTTPStatus.INTERNAL_SERVER_ERROR:
        return UnavailableError(detail, status)
    return ApiError(detail, status)


class _Page(msgspec.Struct, Generic[_T]):
    items: list[_T]
    next: str | None = None


class _Problem(msgspec.Struct):
    detail: str


class Transport:
    """Keeps connections open between requests. Threads may share it."""

    def __init__(
        self,
        url: str,
        token: str | None,
        ca_file: str | os.PathLike[str] | None,
        timeout_s: float,
        insecure: bool,
    ) -> None:
        if isinstance(token, str):
            # A token that was read from a file usually ends in a newline.
            token = token.strip() or token
        address = ServerAddress.parse(url, token, ca_file, _NAMES, insecure)
        base = _base_url(address)
        self.url, self.timeout_s = str(base).rstrip("/"), timeout_s
        try:
            # Redirects are not followed, since the token is for the server that the user named.
            self._http = httpx.Client(
                base_url=base,
                headers={"Authorization": f"Bearer {address.token}"} if address.token else None,
                verify=address.tls or ssl.create_default_context(),
                timeout=timeout_s,
                trust_env=not is_loopback(self.url),
            )
        except (ValueError, ImportError, httpx.InvalidURL):
            # The cause is left out because it quotes the proxy's URL, with any password.
            raise SettingError("the proxy that the environment names cannot be used") from None
        # A client that is used for one expression is never closed by its caller.
        self.close = weakref.finalize(self, self._http.close)

    @property
    def is_closed(self) -> bool:
        return self._http.is_closed

    def call(
        self,
        method: str,
        path: str,
        kind: type[_T],
        query: Query | None = None,
        body: object = None,
    ) -> _T:
        """Makes one request, and decodes its answer as `kind`."""
        with self.open(method, path, query, body) as answer:
            return self.decode(answer.read(), kind, answer.status_code)

    def content(self, path: str, media_type: str) -> bytes:
        """Gets an answer that is not JSON."""
        with self.open("GET", path) as answer:
            if answer.headers.get("Content-Type") != media_type:
                detail = (
                    f"{self.url} does not answer as an rrvqm server does: expected {media_type}"
                )
                raise ApiError(detail, answer.status_code)
            return answer.read()

    def delete(self, path: str) -> None:
        with self.open("DELETE", path) as answer:
            answer.read()

    def items(
        self, path: str, kind: type[_T], query: Query | None = None, limit: int | None = None
    ) -> list[_T]:
        """The items of every page of a list, or the first `limit` of them."""
        items: list[_T] = []
        asked = dict(query or {})
        while True:
            if limit is not None:
                asked["limit"] = min(limit - len(items), _MAX_PAGE_ITEMS)
            page = self.call("GET", path, _Page[kind], asked)  # type: ignore[valid-type]
            items += page.items
            if page.next is None or (limit is not None and len(items) >= limit):
                return items[:limit]
            if page.next == asked.get("cursor"):
                raise ApiError(f"{self.url} gives the same page again; is a proxy caching it?", 200)
            asked["cursor"] = page.next

    @contextmanager
    def open(
        self,
        method: str,
        path: str,
        query: Query | None = None,
        body: object = None,
        read_timeout_s: float | None = None,
    ) -> Iterator[httpx.Response]:
        """Yields a successful answer, whose body has not been read yet."""
        if self.is_closed:
            raise SettingError("this Client has been closed")
        try:
            with self._http.stream(
                method,
                path,
                params={key: value for key, value in (query or {}).items() if value is not None},
                content=None if body is None else msgspec.json.encode(body),
                headers=None if body is None else {"Content-Type": "application/json"},
                timeout=httpx.Timeout(self.timeout_s, read=read_timeout_s or self.timeout_s),
            ) as answer:
                if not answer.is_success:
                    raise _error_for(answer.status_code, self._detail_of(answer))
                yield answer
        except httpx.RequestError as error:
            raise self._no_answer(error) from error

    def decode(self, content: bytes, kind: type[_T], status: int) -> _T:
        try:
            return msgspec.json.decode(content, type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            detail = f"{self.url} does not answer as an rrvqm server does ({error})"
            raise ApiError(f"{detail}: check the URL, or upgrade the server", status) from None

    def _detail_of(self, answer: httpx.Response) -> str:
        detail = f"{self.url} answered HTTP {answer.status_code}"
        if answer.has_redirect_location:
            detail += f", redirecting to {answer.headers['Location']}"
        # A proxy's own error page is not a problem document.
        with suppress(msgspec.DecodeError, UnicodeDecodeError):
            detail = msgspec.json.decode(answer.read(), type=_Problem).detail
        return "".join(c if c.isprintable() else " " for c in detail[:_MAX_DETAIL_CHARACTERS])

    def _no_answer(self, error: httpx.RequestError) -> UnavailableError:
        cause = str(error) or type(error).__name__
        if isinstance(error, httpx.TimeoutException):
            cause = "it did not answer in time"
        elif "CERTIFICATE_VERIFY_FAILED" in cause:
            cause = f"its certificate is not trusted, so check ca_file: {cause}"
        return UnavailableError(f"no answer from {self.url}: {cause}")


def _base_url(address: ServerAddress) -> httpx.URL:
    scheme = "http" if address.tls is None else "https"
    # httpx refuses a few more hosts and paths, and some only when the host is first read.
    with suppress(httpx.InvalidURL, UnicodeError):
        url = httpx.URL(f"{scheme}://{address.location}")
        if url.host:
            return url
    raise unusable_url(_NAMES)
