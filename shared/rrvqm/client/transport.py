"""HTTP for the client: the connection, pages, and turning failures into `ApiError`."""

import ipaddress
import os
import re
import ssl
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Generic, TypeVar

import httpx
import msgspec

from rrvqm.client.errors import ApiError, UnavailableError, error_for
from rrvqm.errors import SettingError

_T = TypeVar("_T")
Query = Mapping[str, Any]
"""A request's parameters. Those that are None are left out."""

_MAX_PAGE_ITEMS = 1000
"""The largest page that every list of the API allows."""
_MAX_DETAIL_CHARACTERS = 500
"""An error's text is cut here, so that it stays one line of a log."""


class _Page(msgspec.Struct, Generic[_T]):
    items: list[_T]
    next: str | None = None


class _Problem(msgspec.Struct):
    detail: str


class Transport:
    """Keeps connections open between requests. Threads may share it."""

    def __init__(
        self, url: str, token: str | None, ca_file: str | os.PathLike[str] | None, timeout_s: float
    ) -> None:
        base = _base_url(url)
        self.url, self.timeout_s = str(base).rstrip("/"), timeout_s
        headers, trusted = _authorization(token), _trusted_authorities(base, ca_file)
        try:
            # Redirects are not followed, since the token is for the server that the user named.
            self._http = httpx.Client(
                base_url=base,
                headers=headers,
                verify=trusted,
                timeout=timeout_s,
                trust_env=not _is_loopback(base.host),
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
                    raise error_for(answer.status_code, self._detail_of(answer))
                yield answer
        except httpx.RequestError as error:
            raise self._no_answer(error) from error

    def decode(self, content: bytes, kind: type[_T], status: int) -> _T:
        try:
            return msgspec.json.decode(content, type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            detail = f"{self.url} does not answer as an rrvqm server does: {error}"
            raise ApiError(detail, status) from None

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


def _base_url(text: object) -> httpx.URL:
    """Takes what an agent's `--server` takes: the scheme may be left out, and `/v1` added."""
    url = httpx.URL()
    if isinstance(text, str):
        with suppress(httpx.InvalidURL, UnicodeError):
            url = httpx.URL(text.strip() if "://" in text else f"http://{text.strip()}")
    has_port = url.port is None or 0 < url.port < 1 << 16
    has_host = re.fullmatch(rb"[\w:-]{1,63}(\.[\w-]{1,63})*\.?", url.raw_host)
    if url.scheme not in ("http", "https") or not has_host or not has_port:
        raise SettingError("url must be a URL such as http://127.0.0.1:8080")
    if url.userinfo or url.query or url.fragment:
        raise SettingError("url takes no user name, query or fragment; a token goes in `token`")
    return url.copy_with(path=url.path.rstrip("/").removesuffix("/v1"))


def _authorization(token: object) -> dict[str, str]:
    if token is None or token == "":
        return {}
    if not isinstance(token, str) or not re.fullmatch(r"[!-~]+", token.strip()):
        raise SettingError("token must be one word of ASCII, as `rrvqm token create` printed it")
    return {"Authorization": f"Bearer {token.strip()}"}


def _trusted_authorities(url: httpx.URL, ca_file: str | os.PathLike[str] | None) -> ssl.SSLContext:
    if ca_file is not None and url.scheme != "https":
        raise SettingError("ca_file needs an https:// url")
    try:
        return ssl.create_default_context(cafile=ca_file)
    except (OSError, TypeError) as error:
        cause = error.strerror if isinstance(error, FileNotFoundError | PermissionError) else None
        raise SettingError(f"ca_file {ca_file}: {cause or 'it is not a PEM certificate'}") from None


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
