"""Everything that can be configured, section by section. `docs/configuration.md` lists it."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator, model_validator

from rr_server.fields import Name, keyword
from rr_server.hosts import host_name
from rr_server.models.rules import Pattern, Rule, Severity
from rrvqm.defaults import DEFAULT_MAX_DELAY_S, DEFAULT_MAX_LEAD_S, DEFAULT_WINDOW_S, MIN_WINDOW_S

_OUTAGE_S = 60.0
"""By default an agent buffers this much while it cannot reach a server. The reference is kept that
much longer, so that the buffered batches can still be scored."""

_MAX_WORKERS = 256
"""More than most machines have cores. It stops a mistyped number from filling the memory."""

PAGERDUTY_URL = "https://events.pagerduty.com/v2/enqueue"

_Count = Annotated[int, Field(ge=1, strict=True)]
_Flag = Annotated[bool, Field(strict=True)]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _default_data_dir() -> Path | None:
    """Returns None if the user has no home directory, as is common in a container.

    That is an error only when the embedded store is used.
    """
    try:
        return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "rrvqm"
    except RuntimeError:
        return None


class ServerSettings(_Section):
    host: str = "127.0.0.1"
    port: int = Field(default=8080, ge=0, le=65535)
    workers: int = Field(default=1, ge=1, le=_MAX_WORKERS, strict=True)
    redis: str | None = Field(default=None, repr=False)
    data_dir: Path | None = Field(default_factory=_default_data_dir)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    public_url: str | None = None
    """Where people reach the dashboard, for links in notifications."""
    publish_scores: _Flag = True

    @model_validator(mode="after")
    def _check_tls(self) -> Self:
        if self.tls_key and not self.tls_cert:
            raise ValueError("a TLS key needs its certificate (--tls-cert)")
        return self


class AccessSettings(_Section):
    no_auth: bool = False
    """Never ask for a token, whatever address the server listens on."""
    allowed_hosts: tuple[str, ...] = ()
    """Extra host names that the server answers to while it does not ask for tokens."""

    @field_validator("allowed_hosts")
    @classmethod
    def _keep_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        for host in hosts:
            if not host_name(host):
                raise ValueError(f"{host!r} is not a host name such as monitor.example.net")
        return tuple(host_name(host) for host in hosts)


class ScoringSettings(_Section):
    max_delay_s: float = Field(default=DEFAULT_MAX_DELAY_S, ge=1, le=600)
    max_lead_s: float = Field(default=DEFAULT_MAX_LEAD_S, ge=0, le=10)
    window_s: float = Field(default=DEFAULT_WINDOW_S, ge=MIN_WINDOW_S, le=30)
    reference_s: float | None = Field(default=None, ge=5, le=3600)
    cache_mb: _Count = 256

    @property
    def keep_reference_s(self) -> float:
        """How long a source's features stay in Redis."""
        return self.reference_s or self.max_delay_s + _OUTAGE_S

    @model_validator(mode="after")
    def _check_reference(self) -> Self:
        if self.keep_reference_s <= self.max_delay_s:
            raise ValueError("reference_s must be longer than max_delay_s")
        return self


class HistorySettings(_Section):
    scores_s: float = Field(default=3600.0, ge=1, le=1e9)
    minutes_days: float = Field(default=30.0, gt=0, le=3660)
    events_days: float = Field(default=30.0, gt=0, le=3660)
    evidence_days: float = Field(default=7.0, gt=0, le=3660)
    evidence_mb: int = Field(default=128, ge=0, le=1 << 20, strict=True)
    expire_days: float = Field(default=30.0, gt=0, le=3660)


class Limits(_Section):
    channels: _Count = 10_000
    receivers: _Count = 200_000
    messages_per_s: _Count = 200


class AlertSettings(_Section):
    default_rules: _Flag = True
    group_wait_s: float = Field(default=3.0, ge=0, le=300)


class Destination(_Section):
    """A webhook or an Alertmanager, and the filters that choose which alerts it is sent."""

    url: str = Field(repr=False)
    channel: Pattern = "*"
    min_severity: Severity = "info"
    headers: dict[
        Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")],
        Annotated[str, Field(pattern=r"^[!-~]([ -~]*[!-~])?$")],
    ] = Field(default={}, repr=False)
    ca_file: Path | None = None

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        try:
            parts = urlsplit(url.strip())
            is_usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            is_usable = False
        if not is_usable:
            raise ValueError("must be an http:// or https:// URL")
        return url.strip()


class Webhook(Destination):
    format: Literal["rrvqm", "slack", "mattermost", "teams", "pagerduty"] = "rrvqm"
    secret: SecretStr | None = None
    secret_env: str | None = None
    """The environment variable that holds the secret."""
    routing_key: SecretStr | None = None
    routing_key_env: str | None = None
    """The environment variable that holds PagerDuty's routing key."""

    @model_validator(mode="before")
    @classmethod
    def _default_url(cls, table: Any) -> Any:
        if isinstance(table, dict) and keyword(table.get("format")) == "pagerduty":
            return {"url": PAGERDUTY_URL} | table
        return table

    @model_validator(mode="after")
    def _check_routing_key(self) -> Self:
        given = (self.routing_key is not None) + (self.routing_key_env is not None)
        if self.format == "pagerduty" and given != 1:
            raise ValueError("the pagerduty format needs either routing_key or routing_key_env")
        if self.format != "pagerduty" and given:
            raise ValueError('a routing key needs format = "pagerduty"')
        return self


class Settings(_Section):
    server: ServerSettings = Field(default_factory=ServerSettings)
    access: AccessSettings = AccessSettings()
    scoring: ScoringSettings = ScoringSettings()
    history: HistorySettings = HistorySettings()
    limits: Limits = Limits()
    alerts: AlertSettings = AlertSettings()
    rules: dict[Name, Rule] = {}
    webhooks: dict[Name, Webhook] = {}
    alertmanagers: dict[Name, Destination] = {}

    @property
    def destinations(self) -> dict[str, Destination]:
        """The webhooks and Alertmanagers by their sections' names, such as `webhooks.ops`."""
        return {
            **{f"webhooks.{name}": one for name, one in self.webhooks.items()},
            **{f"alertmanagers.{name}": one for name, one in self.alertmanagers.items()},
        }
