"""Posts notifications to each kind of destination, and warns of those that are set up wrongly."""

import asyncio
import os
import re
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import UTC
from email.utils import parsedate_to_datetime
from fnmatch import fnmatchcase
from http import HTTPStatus
from typing import Any
from urllib.parse import unquote, urlsplit

import httpx
import msgspec
from pydantic import SecretStr

from rr_server.alerting.notify import payloads
from rr_server.alerting.notify.message import Message, is_web_address
from rr_server.alerting.rules import SEVERITIES
from rr_server.settings import Destination, ServerSettings, Settings, Webhook
from rr_server.system import is_loopback
from rrvqm.documents import Alert
from rrvqm.errors import RrvqmError, SettingError

_TIMEOUT_S = 8.0
"""Shorter than the lease on the destination's queue, so that no other server sends meanwhile."""
_ANSWER_TIMEOUT_S = 1.0
"""The further wait for the body of a refusal. The two together are still shorter than the lease."""
_MAX_ANSWER_BYTES = 4096
"""A service explains a refusal in a line or two, so no more than this is read."""

_MIN_SECRET_CHARACTERS = 8
"""A shorter part of a URL or of a header is a word such as `hooks` or `Bearer`, and no secret."""

_SERVICE_ADDRESSES = {
    "slack": r"hooks\.slack(-gov)?\.com/services/.*",
    "mattermost": r".*/hooks/[a-z0-9]{26}",
    "teams": r"[^/]*\.(logic\.azure|api\.powerplatform)\.com/.*",
    "pagerduty": r"events\.(eu\.)?pagerduty\.com/.*",
}
"""The host and path that each service gives its webhooks."""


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


class Sender(ABC):
    """One destination, named by its section. The constructor raises SettingError."""

    def __init__(self, name: str, destination: Destination, server: ServerSettings) -> None:
        self.name = name
        self.url = destination.url
        self._destination = destination
        self._server = server
        self._poster = Poster(name, destination)
        self._secrets = _possible_secrets(destination)

    def wants(self, alert: Alert) -> bool:
        """True if the alert passes the destination's severity and channel filters."""
        least = SEVERITIES.index(self._destination.min_severity)
        is_severe = SEVERITIES.index(alert.severity) >= least
        return is_severe and fnmatchcase(alert.channel, self._destination.channel)

    @abstractmethod
    async def deliver(self, alerts: Sequence[Alert], receiver_count: int = 0) -> None:
        """Sends the alerts in one request. Raises DeliveryError.

        A webhook is sent one group at a time, and is told how many receivers its channel has.
        """

    def redact(self, text: str) -> str:
        """Hides this destination's secrets in a text that it has answered."""
        for secret in sorted(self._secrets, key=len, reverse=True):
            text = text.replace(secret, "***")
        return text

    async def close(self) -> None:
        await self._poster.close()


class WebhookSender(Sender):
    def __init__(self, name: str, webhook: Webhook, server: ServerSettings) -> None:
        super().__init__(name, webhook, server)
        self._format = webhook.format
        secret = _read_secret(name, "secret_env", webhook.secret, webhook.secret_env)
        try:
            self._key = payloads.signing_key(secret) if secret else None
        except ValueError:
            raise SettingError(f"the secret of [{name}] is not base64 after whsec_") from None

    async def deliver(self, alerts: Sequence[Alert], receiver_count: int = 0) -> None:
        body = msgspec.json.encode(self._document(alerts, receiver_count))
        id_ = payloads.notification_id(alerts)
        headers = payloads.webhook_headers(id_, body, self._key, time.time())
        await self._poster.post(self.url, body, headers)

    def _document(self, alerts: Sequence[Alert], receiver_count: int) -> dict[str, Any]:
        if form := payloads.CHAT_FORMS.get(self._format):
            return form(Message.of(alerts, receiver_count, self._server))
        return payloads.webhook_body(alerts, receiver_count, self._server)


class PagerDutySender(WebhookSender):
    """Keeps one alert in PagerDuty for each channel and rule.

    Any resolved alert closes it, so the caller holds those back while another is firing.
    """

    def __init__(self, name: str, webhook: Webhook, server: ServerSettings) -> None:
        super().__init__(name, webhook, server)
        key = _read_secret(name, "routing_key_env", webhook.routing_key, webhook.routing_key_env)
        self._routing_key = key.strip()
        if problem := payloads.routing_key_problem(self._routing_key, webhook.url):
            raise SettingError(f"the routing key of [{name}] {problem}")
        self._secrets.add(self._routing_key)

    def _document(self, alerts: Sequence[Alert], receiver_count: int) -> dict[str, Any]:
        message = Message.of(alerts, receiver_count, self._server)
        return payloads.pagerduty_event(message, self.name, self._routing_key)


class AlertmanagerSender(Sender):
    def __init__(self, name: str, destination: Destination, server: ServerSettings) -> None:
        super().__init__(name, destination, server)
        path = "/api/v2/alerts"
        self.url = destination.url.rstrip("/").removesuffix(path) + path

    async def deliver(self, alerts: Sequence[Alert], receiver_count: int = 0) -> None:
        now_s = time.time()
        body = [payloads.alertmanager_alert(alert, self._server, now_s) for alert in alerts]
        await self._poster.post(self.url, msgspec.json.encode(body), {})


def make_sender(name: str, settings: Settings) -> Sender:
    """Returns the sender of one of `settings.destinations`. Raises SettingError."""
    destination = settings.destinations[name]
    if not isinstance(destination, Webhook):
        return AlertmanagerSender(name, destination, settings.server)
    kind = PagerDutySender if destination.format == "pagerduty" else WebhookSender
    return kind(name, destination, settings.server)


def destination_warnings(settings: Settings) -> Iterator[str]:
    for name, webhook in settings.webhooks.items():
        url = urlsplit(webhook.url)
        for form, pattern in _SERVICE_ADDRESSES.items():
            if form != webhook.format and re.fullmatch(pattern, f"{url.hostname}{url.path}"):
                yield f'[webhooks.{name}]: its url looks like one that needs format = "{form}"'
    server = settings.server
    if server.public_url and not is_web_address(server.public_url):
        yield "public_url does not start with http:// or https://, so its links will not open"
    is_read_by_people = any(one.format != "rrvqm" for one in settings.webhooks.values())
    if is_read_by_people and not server.public_url and is_loopback(server.host):
        yield "links in notifications will open only on this machine: set public_url in [server]"


def _read_secret(section: str, key: str, written: SecretStr | None, variable: str | None) -> str:
    """Returns a secret from the variable that `key` names, or else from the file, or else ""."""
    if variable is None:
        return written.get_secret_value() if written else ""
    if secret := os.environ.get(variable):
        return secret
    # Someone may have written the secret itself where its variable's name belongs.
    if re.fullmatch(r"[A-Z]+|[A-Z0-9]*_[A-Z0-9_]*", variable):
        raise SettingError(f"{variable}, named in [{section}], is not set")
    raise SettingError(f"{key} in [{section}] must name an environment variable that is set")


def _possible_secrets(destination: Destination) -> set[str]:
    """Returns the parts of a destination's URL and headers that may be credentials."""
    url = urlsplit(destination.url)
    texts = [url.path, url.query, *destination.headers.values()]
    words = {word for text in texts for word in re.split(r"[/&= ]", text)}
    words = {word for word in words if len(word) >= _MIN_SECRET_CHARACTERS}
    words |= {url.password} if url.password else set()
    return words | set(map(unquote, words))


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
            async with asyncio.timeout(_TIMEOUT_S):
                response = await self._client.send(request, stream=True)
        except TimeoutError:
            raise DeliveryError(f"no answer within {_TIMEOUT_S:g} s") from None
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
        parse_retry_after(*asked, time.time()),
        body[:_MAX_ANSWER_BYTES].decode(errors="replace"),
    )


def _cause_of(error: Exception) -> str:
    if isinstance(error, httpx.ConnectError):
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            return "its certificate is not trusted; see ca_file"
        return "no connection could be made"
    return f"the request failed ({type(error).__name__})"


def parse_retry_after(value: str, date: str, now_s: float) -> float | None:
    """Returns the seconds that a `Retry-After` header asks for, or None if it is unreadable.

    A date in it is compared with the response's own `Date` header, since clocks may differ.
    """
    value = value.strip()
    if value.isascii() and value.replace(".", "", 1).isdigit():
        return float(value)
    if (until_s := _unix_s(value)) is None:
        return None
    return max(until_s - (_unix_s(date) or now_s), 0.0)


def _unix_s(date: str) -> float | None:
    try:
        moment = parsedate_to_datetime(date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
