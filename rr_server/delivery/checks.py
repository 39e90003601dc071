"""Warnings about destinations that are valid, but will not do what their author meant."""

import re
from collections.abc import Iterator
from urllib.parse import urlsplit

from rr_server.delivery import wording
from rr_server.hosts import is_loopback
from rr_server.settings import Settings

_SERVICE_ADDRESSES = {
    "slack": r"hooks\.slack(-gov)?\.com/services/.*",
    "mattermost": r".*/hooks/[a-z0-9]{26}",
    "teams": r"[^/]*\.(logic\.azure|api\.powerplatform)\.com/.*",
    "pagerduty": r"events\.(eu\.)?pagerduty\.com/.*",
}
"""The host and path that each service gives its webhooks."""


def destination_warnings(settings: Settings) -> Iterator[str]:
    for name, webhook in settings.webhooks.items():
        url = urlsplit(webhook.url)
        for form, pattern in _SERVICE_ADDRESSES.items():
            if form != webhook.format and re.fullmatch(pattern, f"{url.hostname}{url.path}"):
                yield f'[webhooks.{name}]: its url looks like one that needs format = "{form}"'
    server = settings.server
    if server.public_url and not wording.is_web_address(server.public_url):
        yield "public_url does not start with http:// or https://, so its links will not open"
    is_read_by_people = any(one.format != "rrvqm" for one in settings.webhooks.values())
    if is_read_by_people and not server.public_url and is_loopback(server.host):
        yield "links in notifications will open only on this machine: set public_url in [server]"
