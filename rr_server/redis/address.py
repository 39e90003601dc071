"""Parses `--redis`: one node, several seed nodes, or Sentinels and the name of their primary."""

import re
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple
from urllib.parse import unquote

from redis.asyncio import BlockingConnectionPool
from redis.asyncio.connection import parse_url

from rrvqm.errors import SettingError

_REDIS_PORT = 6379
_SENTINEL_PORT = 26379
_SCHEME = re.compile(r"(?:redis|valkey)(s?)(?:[+-](?:cluster|(sentinel)(s?)))?|(sentinel)(s?)")
_URL = re.compile(
    r"(?s)(?P<scheme>[\w+-]+)://(?P<user>[^/?#]*@)?(?P<hosts>[^/?#@]*)"
    r"(?P<path>/[^?#@]*)?(?P<query>[?#][^@]*)?"
)
_NODE = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<host>[^\s:\[\]]*))(?::(?P<port>\d{0,5}))?")
_BARE_NODES = re.compile(r"[\w.-]+:\d+(\s*,\s*[\w.-]+:\d+)*")
_PUBLIC_OPTION = re.compile(r"db|master|(?!\w*pass)(ssl|socket)_\w+")
_FORMS = (
    "write redis://[[USER]:PASSWORD@]HOST[:PORT][,HOST:PORT...][/DB], "
    "redis+sentinel://HOST:PORT,HOST:PORT/NAME[/DB], the same with rediss for TLS, or unix:///PATH"
)


class Node(NamedTuple):
    host: str
    port: int | None
    """None for a Unix socket, whose path is `host`."""

    def __str__(self) -> str:
        if self.port is None:
            return self.host
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def options(self) -> dict[str, Any]:
        return {"path": self.host} if self.port is None else self._asdict()


@dataclass(frozen=True)
class RedisAddress:
    seeds: tuple[Node, ...]
    options: dict[str, Any] = field(repr=False)
    """redis-py's options for the data nodes: credentials, TLS and the database number."""
    primary_name: str | None = None
    """The name under which Sentinels know the primary. If it is set, the seeds are Sentinels."""
    sentinel_credentials: dict[str, str] = field(default_factory=dict, repr=False)


def redact(url: str) -> str:
    """Returns the URL with its passwords hidden, even if they contain unescaped characters."""

    def hide(option: re.Match[str]) -> str:
        return option[0] if _PUBLIC_OPTION.fullmatch(option[1]) else f"{option[1]}=***"

    url = re.sub(r"(?s)^([\w+-]+://)?(?:(?![?&]\w*password=).)*@", r"\1***@", url.strip())
    return re.sub(r"(?s)(?<=[?&])(\w+)=.*?(?=&\w+=|$)", hide, url)


def parse_address(text: str) -> RedisAddress:
    """Parses one Redis URL, or several separated by commas.

    Raises SettingError. Its message quotes no part of the URL, because in a malformed URL any part
    may be the password.
    """
    text = text.strip()
    if _BARE_NODES.fullmatch(text):
        text = f"redis://{text}"
    try:
        first, *others = map(_parse_one, re.split(r",\s*(?=[\w+-]+://)", text))
        if any(replace(other, seeds=first.seeds) != first for other in others):
            raise ValueError("its URLs differ in more than their hosts")
    except ValueError as error:
        raise SettingError(f"cannot read the Redis URL: {error}; {_FORMS}") from None
    seeds = dict.fromkeys(seed for address in (first, *others) for seed in address.seeds)
    return replace(first, seeds=tuple(seeds))


def _parse_one(url: str) -> RedisAddress:
    if url.lower().startswith("unix://"):
        options = _read_options(url)
        if "path" not in options:
            raise ValueError("it names no socket")
        return RedisAddress((Node(options.pop("path"), None),), _checked(options))

    scheme = _SCHEME.fullmatch(url.partition("://")[0].lower())
    if scheme is None or "://" not in url:
        raise ValueError("it does not start with a known scheme")
    parts = _URL.fullmatch(url)
    if parts is None:
        raise ValueError("percent-encode the password, or part of it is taken for the host")
    is_tls, is_sentinel = "s" in scheme.groups(), "sentinel" in scheme.groups()
    default_port = _SENTINEL_PORT if is_sentinel else _REDIS_PORT
    user, path, query = (parts[name] or "" for name in ("user", "path", "query"))
    database = "" if is_sentinel else path
    options = _read_options(f"{'rediss' if is_tls else 'redis'}://{user}{database}{query}")
    # redis-py also accepts the host and port as query options, so they serve as defaults.
    host, port = options.pop("host", ""), options.pop("port", default_port)
    hosts = [one for one in map(str.strip, parts["hosts"].split(",")) if one] or [host]
    seeds = tuple(_parse_node(one, port) for one in hosts)
    if not is_sentinel:
        return RedisAddress(seeds, _checked(options))

    steps = [unquote(step) for step in path.split("/") if step]
    name = options.pop("master", None) or (steps.pop(0) if steps else None)
    if name is None:
        raise ValueError("it lacks the name under which the Sentinels know the primary")
    if steps:
        if len(steps) > 1 or not steps[0].isdecimal():
            raise ValueError("only a database number may follow the primary's name")
        options.setdefault("db", int(steps[0]))
    credentials = {
        key: options.pop(f"sentinel_{key}")
        for key in ("username", "password")
        if f"sentinel_{key}" in options
    }
    return RedisAddress(seeds, _checked(options), name, credentials)


def _parse_node(text: str, default_port: int | str) -> Node:
    node = _NODE.fullmatch(text)
    port = str(node["port"] or default_port) if node else ""
    if node is None or not (port.isdecimal() and 0 < int(port) < 1 << 16):
        raise ValueError("a node is not HOST or HOST:PORT, with a port from 1 to 65535")
    return Node(unquote(node["ipv6"] or node["host"]) or "localhost", int(port))


def _read_options(url: str) -> dict[str, Any]:
    try:
        return dict(parse_url(url))
    except ValueError as error:
        option = re.match(r"Invalid value for '(\w+)'", str(error))
        cause = (
            f"the value of {option[1]} is not valid" if option else "percent-encode the password"
        )
        raise ValueError(cause) from None


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """Returns the options if redis-py accepts them, and raises ValueError if not."""
    try:
        BlockingConnectionPool(**options).make_connection()  # type: ignore[no-untyped-call]
    except Exception as error:
        option = re.search(r"unexpected keyword argument '(\w+)'", str(error))
        cause = f"this scheme has no option {option[1]}" if option else "an option is not valid"
        raise ValueError(cause) from None
    return options
