"""The HTTP client of one destination, and the ways in which its requests fail."""

import asyncio
import ssl
import time
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import urlsplit

import httpx

from rr_server.delivery import retries
from rr_server.hosts import is_loopback
from rr_server.settings import Destination
from rrvqm.errors import RrvqmError, SettingError

TIMEOUT_S = 8.0
"""Shorter than the lease on the destination's queue, so that no other server sends meanwhile."""
_ANSWER_TIMEOUT_S = 1.0
"""The further wait for the body of a refusal. The two together are still shorter than the lease."""
_MAX_ANSWER_BYTES = 4096
"""A service explains a refusal in a line or two, so no more than this is read."""


class DeliveryError(RrvqmError):
    """A request to a destination failed.

    The API shows the message, so it must contain no part of the URL or of the response's body.
    `answer` is the start of that body. It may repeat a secret, and is never logged or stored.
    """

    def __init__(
        self,
        cause: str,
        status: int | None = None,
        retry_after_s: float | None = None,
        answer: str = "",
    ) -> None:
        super().__init__(cause)
        self.status, self.retry_after_s, self.answer = status, retry_after_s, answer

    @property
    def may_have_arrived(self) -> bool:
        """True if the destination may have acted on the request, although it failed."""
        if self.status is None:
            return not isinstance(self.__cause__, httpx.ConnectError | httpx.InvalidURL)
        return self.status in (HTTPStatus.BAD_GATEWAY, HTTPStatus.GATEWAY_TIMEOUT)


class Poster:
    """Posts JSON to the destination whose section is `name`. Raises SettingError when made."""

    def __init__(self, name: str, destination: Destination) -> None:
        self._headers = destination.headers
        try:
            trust = ssl.create_default_context(cafile=destination.ca_file)
        except ssl.SSLError:
            raise SettingError(f"ca_file in [{name}] is not a PEM certificate") from None
        except OSError as error:
            raise SettingError(f"cannot read ca_file in [{name}]: {error.strerror}") from None
        try:
            self._client = httpx.AsyncClient(
                verify=trust if destination.ca_file else True,
                headers={
                    "user-agent": "rrvqm",
                    "content-type": "application/json",
                    "accept-encoding": "identity",
                },
                timeout=None,
                # A proxy named in the environment cannot reach our loopback.
                trust_env=not is_loopback(urlsplit(destination.url).hostname or ""),
            )
        except (ValueError, ImportError, httpx.InvalidURL):
            # The cause is left out because it quotes the proxy's URL, with any password.
            raise SettingError(f"[{name}] cannot use the environment's proxy") from None

    async def post(self, url: str, body: bytes, headers: dict[str, str]) -> None:
        """Raises DeliveryError unless the answer's status is 2xx."""
        try:
            request = self._client.build_request(
                "POST", url, content=body, headers=self._headers | headers
            )
            async with asyncio.timeout(TIMEOUT_S):
                response = await self._client.send(request, stream=True)
        except TimeoutError:
            raise DeliveryError(f"no answer within {TIMEOUT_S:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise DeliveryError(_cause_of(error)) from error
        try:
            if not response.is_success:
                raise await _refusal(response)
        finally:
            await response.aclose()

    async def close(self) -> None:
        await self._client.aclose()


async def _refusal(response: httpx.Response) -> DeliveryError:
    body = b""
    with suppress(TimeoutError, httpx.HTTPError):
        async with asyncio.timeout(_ANSWER_TIMEOUT_S):
            async for chunk in response.aiter_raw():
                body += chunk
                if len(body) >= _MAX_ANSWER_BYTES:
                    break
    asked = response.headers.get("retry-after", ""), response.headers.get("date", "")
    return DeliveryError(
        f"it answered {response.status_code}",
        response.status_code,
        retries.parse_retry_after(*asked, time.time()),
        body[:_MAX_ANSWER_BYTES].decode(errors="replace"),
    )


def _cause_of(error: Exception) -> str:
    if isinstance(error, httpx.ConnectError):
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return "its certificate is not trusted; see ca_file"
        return "no connection could be made"
    return f"the request failed ({type(error).__name__})"
