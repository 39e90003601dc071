"""Everything that can be configured, and how it is read from a TOML file and the command line."""

import difflib
import os
from collections import defaultdict
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast, get_args
from urllib.parse import urlsplit

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SecretStr,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from rr_server.alerting.rules import DEFAULT_RULES, Pattern, Rule
from rr_server.fields import Name, keyword, unquoted
from rr_server.system import host_name
from rrvqm.defaults import DEFAULT_MAX_DELAY_S, DEFAULT_MAX_LEAD_S, DEFAULT_WINDOW_S, MIN_WINDOW_S
from rrvqm.documents import Severity
from rrvqm.errors import SettingError
from rrvqm.toml_file import read_toml
from rrvqm.wire.fields import NAME_RULE

_OUTAGE_S = 60.0
"""By default an agent buffers this much while it cannot reach a server. The reference is kept that
much longer, so that the buffered batches can still be scored."""

_MAX_WORKERS = 256
"""More than most machines have cores. It stops a mistyped number from filling the memory."""

PAGERDUTY_URL = "https://events.pagerduty.com/v2/enqueue"

_Count = Annotated[int, Field(ge=1, strict=True)]
_Flag = Annotated[bool, Field(strict=True)]

_PATH_KEYS = ("data_dir", "tls_cert", "tls_key", "ca_file")
_CONVERTERS = {"int_type": unquoted, "bool_type": unquoted, "literal_error": keyword}
"""Converts a quoted number or boolean, or a keyword in capitals, to what was meant. The key is the
type of the validation error that the value causes as it was written."""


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


def load_settings(path: Path | None = None, **flags: Any) -> Settings:
    """Reads the configuration file, if there is one, and applies the command line on top.

    `flags` are keys of `[server]` or `[access]`, and those that are None are ignored. Raises
    SettingError, naming the section and the key.
    """
    settings, mistakes = read_settings(path, **flags)
    if mistakes:
        raise SettingError(mistakes[0])
    return settings


def read_settings(path: Path | None = None, **flags: Any) -> tuple[Settings, list[str]]:
    """Like `load_settings`, but returns every mistake, with the settings that have none.

    Raises SettingError only if the file cannot be read as TOML.
    """
    document: dict[str, Any] = {}
    if path:
        document = read_toml(path)
        _resolve_paths(document, path.parent)
    for key, value in flags.items():
        section = "access" if key in AccessSettings.model_fields else "server"
        table = document.setdefault(section, {})
        if value is not None and isinstance(table, dict):
            table[key] = value
    _complete_rules(document.get("rules"))
    try:
        return _validate(document), []
    except ValidationError as error:
        errors = error.errors()
    mistakes = []
    for found in _causes(errors):
        key = str(found["loc"][1]) if len(found["loc"]) > 1 else ""
        if found["loc"][0] in ("server", "access") and flags.get(key) is not None:
            flag = key.replace("allowed_hosts", "allowed_host").replace("_", "-")
            mistakes.append(f"--{flag}: {_message(found)}")
        else:
            mistakes.append((f"{path}: " if path else "") + _explain(found))
    return _valid_part(document), list(dict.fromkeys(mistakes))


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Puts unknown keys first, and leaves out a key that is missing only as it was misspelt."""
    unknown = [found for found in errors if found["type"] == "extra_forbidden"]
    spellings = defaultdict(list)
    for found in unknown:
        spellings[found["loc"][:-1]].append(str(found["loc"][-1]).lower())

    def is_misspelt(found: ErrorDetails) -> bool:
        key, written = str(found["loc"][-1]), spellings[found["loc"][:-1]]
        return found["type"] == "missing" and bool(difflib.get_close_matches(key, written))

    return unknown + [e for e in errors if e["type"] != "extra_forbidden" and not is_misspelt(e)]


def _valid_part(document: dict[str, Any]) -> Settings:
    """Removes each key, rule and destination that has a mistake, until what is left is valid."""
    while True:
        try:
            return Settings.model_validate(document)
        except ValidationError as error:
            for section, *keys in (found["loc"] for found in error.errors()):
                if keys:
                    document.get(str(section), {}).pop(keys[0], None)
                else:
                    document.pop(str(section), None)


def _complete_rules(rules: object) -> None:
    """Fills in, from the default rule of the same name, each rule table that has no metric."""
    if isinstance(rules, dict):
        for name, table in rules.items():
            if name in DEFAULT_RULES and isinstance(table, dict) and "metric" not in table:
                rules[name] = DEFAULT_RULES[name].changed(table)


def _validate(document: dict[str, Any]) -> Settings:
    """Validates the document. If that fails, applies `_CONVERTERS` and tries once more."""
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        for found in error.errors():
            if read := _CONVERTERS.get(found["type"]):
                *sections, key = found["loc"]
                table: Any = reduce(getitem, sections, cast(Any, document))
                table[key] = read(table[key])
    return Settings.model_validate(document)


def _resolve_paths(table: dict[str, Any], folder: Path) -> None:
    """Makes paths relative to the file's folder, so that the working directory does not matter."""
    for key, value in table.items():
        if isinstance(value, dict) and key != "labels":
            _resolve_paths(value, folder)
        elif key in _PATH_KEYS and isinstance(value, str):
            try:
                table[key] = folder / Path(value).expanduser()
            except RuntimeError:
                if key != "data_dir":
                    raise SettingError(f"{key}: there is no home directory for {value}") from None
                table[key] = None  # Only the embedded store needs it, and reports this.


def _explain(error: ErrorDetails) -> str:
    """Describes a validation error without quoting the value, which may be a secret."""
    location = [str(part) for part in error["loc"]]
    depth, model = _section_of(location)
    section = "[" + ".".join(location[:depth]) + "]"
    key = location[depth] if depth < len(location) else None
    if error["type"] == "extra_forbidden" and key is not None:
        return _unknown(key, section if depth else None, model)
    if error["type"] == "missing" and key == "metric":
        defaults = ", ".join(DEFAULT_RULES)
        return f"{section} needs a metric, unless it changes a default rule: {defaults}"
    if key == "[key]":
        return f"{section}: a name is {NAME_RULE}"
    if error["type"] in ("dict_type", "model_type") and key is None:
        is_named = depth == 2
        example = f", such as [{location[0]}.NAME]" if is_named else ""
        return f"write {section} as a table{example}"
    return f"{key} in {section}: {_message(error)}" if key else f"{section}: {_message(error)}"


def _message(error: ErrorDetails) -> str:
    message = error["msg"].removeprefix("Value error, ")
    return message[0].lower() + message[1:]


def _section_of(location: list[str]) -> tuple[int, type[BaseModel]]:
    """Returns how many parts of an error's location name its section, and that section's model."""
    field = Settings.model_fields.get(location[0])
    if field is None or field.annotation is None:
        return 0, Settings
    if arguments := get_args(field.annotation):
        return 2, arguments[1]
    return 1, cast(type[BaseModel], field.annotation)


def _unknown(key: str, section: str | None, model: type[BaseModel]) -> str:
    """Describes an unknown key, and suggests the section or the spelling that was meant."""
    what = f"unknown key {key!r} in {section}" if section else f"unknown section or key {key!r}"
    for name in Settings.model_fields:
        depth, other = _section_of([name])
        if depth == 1 and key in other.model_fields:
            return f"{what}; it belongs in [{name}]"
    if close := difflib.get_close_matches(key.lower(), model.model_fields, n=1):
        return f"{what}; did you mean {close[0]!r}?"
    return f"{what}; it takes {', '.join(model.model_fields)}"
