"""Sends notifications over HTTP, to a webhook or to an Alertmanager."""

import asyncio
import os
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fnmatch import fnmatchcase
from urllib.parse import urlsplit

import httpx
import msgspec

from rr_server.delivery import payloads, retries
from rr_server.hosts import is_loopback
from rr_server.models.alerts import Alert
from rr_server.models.rules import SEVERITIES
from rr_server.settings import Destination, ServerSettings, Webhook
from rr_server.store.index import Index
from rrvqm.errors import RrvqmError, SettingError

TIMEOUT_S = 8.0
"""Shorter than the lease on the destination's queue, so that no other server sends meanwhile."""


class DeliveryError(RrvqmError):
    """A request to a destination failed.

    The API shows the message, so it must contain no part of the URL or of the response's body.
    """

    def __init__(
        self, cause: str, status: int | None = None, retry_after_s: float | None = None
    ) -> None:
        super().__init__(cause)
        self.status, self.retry_after_s = status, retry_after_s


class Sender(ABC):
    """The HTTP client of one destination. The constructor raises SettingError."""

    def __init__(self, name: str, destination: Destination, server: ServerSettings) -> None:
        self.name = name
        self.url = destination.url
        self._destination = destination
        self._own = server
        try:
            trust = ssl.create_default_context(cafile=destination.ca_file)
        except OSError as error:
            raise SettingError(f"cannot read ca_file in [{name}]: {error.strerror}") from None
        self._client = httpx.AsyncClient(
            verify=trust if destination.ca_file else True,
            headers={"user-agent": "rrvqm", "content-type": "application/json"},
            timeout=None,
            # A proxy named in the environment cannot reach our loopback.
            trust_env=not is_loopback(urlsplit(destination.url).hostname or ""),
        )

    def wants(self, alert: Alert) -> bool:
        """True if the alert passes the destination's severity and channel filters."""
        least = SEVERITIES.index(self._destination.min_severity)
        is_severe = SEVERITIES.index(alert.severity) >= least
        return is_severe and fnmatchcase(alert.channel, self._destination.channel)

    @abstractmethod
    async def deliver(self, alerts: Sequence[Alert]) -> None:
        """Sends the alerts in one request. Raises DeliveryError."""

    async def close(self) -> None:
        await self._client.aclose()

    async def _post(self, url: str, body: bytes, headers: dict[str, str]) -> None:
        headers = self._destination.headers | headers
        try:
            # The answer's body is never read, so its size does not matter.
            async with (
                asyncio.timeout(TIMEOUT_S),
                self._client.stream("POST", url, content=body, headers=headers) as response,
            ):
                status, answered = response.status_code, response.headers
        except TimeoutError:
            raise DeliveryError(f"no answer within {TIMEOUT_S:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise DeliveryError(_cause_of(error)) from error
        if not 200 <= status < 300:
            asked = answered.get("retry-after", ""), answered.get("date", "")
            retry_after_s = retries.parse_retry_after(*asked, time.time())
            raise DeliveryError(f"it answered {status}", status, retry_after_s)


def _cause_of(error: Exception) -> str:
    if isinstance(error, httpx.ConnectError):
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return "its certificate is not trusted; see ca_file"
        return "no connection could be made"
    return f"the request failed ({type(error).__name__})"


class WebhookSender(Sender):
    def __init__(self, name: str, webhook: Webhook, server: ServerSettings, index: Index) -> None:
        super().__init__(f"webhooks.{name}", webhook, server)
        self._index = index
        secret = webhook.secret.get_secret_value() if webhook.secret else None
        if webhook.secret_env is not None:
            secret = os.environ.get(webhook.secret_env)
            if not secret:
                raise SettingError(f"{webhook.secret_env}, named in [{self.name}], is not set")
        try:
            self._key = payloads.signing_key(secret) if secret else None
        except ValueError:
            raise SettingError(f"the secret of [{self.name}] is not base64 after whsec_") from None

    async def deliver(self, alerts: Sequence[Alert]) -> None:
        receivers = await self._index.count_receivers(alerts[0].channel)
        document = payloads.notification(alerts, receivers, self._own)
        body = msgspec.json.encode(document)
        headers = payloads.webhook_headers(document["id"], body, self._key, time.time())
        await self._post(self.url, body, headers)


class AlertmanagerSender(Sender):
    def __init__(self, name: str, destination: Destination, server: ServerSettings) -> None:
        super().__init__(f"alertmanagers.{name}", destination, server)
        path = "/api/v2/alerts"
        self.url = destination.url.rstrip("/").removesuffix(path) + path

    async def deliver(self, alerts: Sequence[Alert]) -> None:
        now_s = time.time()
        body = [payloads.alertmanager_alert(alert, self._own, now_s) for alert in alerts]
        await self._post(self.url, msgspec.json.encode(body), {})
