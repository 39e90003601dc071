"""Sends notifications to each kind of destination, in the form that it takes."""

import os
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any
from urllib.parse import unquote, urlsplit

import msgspec
from pydantic import SecretStr

from rr_server.delivery import chat, pagerduty, payloads
from rr_server.delivery.message import Message
from rr_server.delivery.posting import Poster
from rr_server.models.alerts import Alert
from rr_server.models.rules import SEVERITIES
from rr_server.settings import Destination, ServerSettings, Settings, Webhook
from rrvqm.errors import SettingError

_MIN_SECRET_CHARACTERS = 8
"""A shorter part of a URL or of a header is a word such as `hooks` or `Bearer`, and no secret."""


class Sender(ABC):
    """One destination, named by its section. The constructor raises SettingError."""

    def __init__(self, name: str, destination: Destination, server: ServerSettings) -> None:
        self.name = name
        self.url = destination.url
        self._destination = destination
        self._own = server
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
        if form := chat.FORMS.get(self._format):
            return form(Message.of(alerts, receiver_count, self._own))
        return payloads.notification(alerts, receiver_count, self._own)


class PagerDutySender(WebhookSender):
    """Keeps one alert in PagerDuty for each channel and rule.

    Any resolved alert closes it, so the caller holds those back while another is firing.
    """

    def __init__(self, name: str, webhook: Webhook, server: ServerSettings) -> None:
        super().__init__(name, webhook, server)
        key = _read_secret(name, "routing_key_env", webhook.routing_key, webhook.routing_key_env)
        self._routing_key = key.strip()
        if problem := pagerduty.routing_key_problem(self._routing_key, webhook.url):
            raise SettingError(f"the routing key of [{name}] {problem}")
        self._secrets.add(self._routing_key)

    def _document(self, alerts: Sequence[Alert], receiver_count: int) -> dict[str, Any]:
        message = Message.of(alerts, receiver_count, self._own)
        return pagerduty.event(message, self.name, self._routing_key)


class AlertmanagerSender(Sender):
    def __init__(self, name: str, destination: Destination, server: ServerSettings) -> None:
        super().__init__(name, destination, server)
        path = "/api/v2/alerts"
        self.url = destination.url.rstrip("/").removesuffix(path) + path

    async def deliver(self, alerts: Sequence[Alert], receiver_count: int = 0) -> None:
        now_s = time.time()
        body = [payloads.alertmanager_alert(alert, self._own, now_s) for alert in alerts]
        await self._poster.post(self.url, msgspec.json.encode(body), {})


def make_sender(name: str, settings: Settings) -> Sender:
    """Returns the sender of one of `settings.destinations`. Raises SettingError."""
    destination = settings.destinations[name]
    if not isinstance(destination, Webhook):
        return AlertmanagerSender(name, destination, settings.server)
    kind = PagerDutySender if destination.format == "pagerduty" else WebhookSender
    return kind(name, destination, settings.server)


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
