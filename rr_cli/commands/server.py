"""`rrvqm serve`, and an operator's commands: `backup`, `restore`, `config`, `notify`, `token`."""

import json
import logging
import signal
import time
from collections.abc import Awaitable, Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from rr_cli.options import Json, option
from rr_cli.terminal import EXIT_FAILURE, counted, printable, report_check
from rrvqm.errors import RrvqmError, SettingError

if TYPE_CHECKING:
    from rr_server.access.token_store import TokenStore
    from rr_server.access.tokens import TokenRecord
    from rr_server.settings import ServerSettings, Settings

log = logging.getLogger(__name__)

_Result = TypeVar("_Result")

RedisUrl = Annotated[
    str | None,
    option(
        "redis",
        "URL",
        "Redis or Valkey: redis://HOST:PORT, several nodes with commas between them, or "
        "redis+sentinel://HOST:PORT,HOST:PORT/NAME. [default: an embedded store]",
    ),
]
DataDir = Annotated[
    Path | None,
    option("data-dir", "DIR", "Where the embedded store is kept. [default: ~/.local/share/rrvqm]"),
]
ConfigFile = Annotated[
    Path | None, option("config", "FILE.toml", "Settings, rules and destinations for alerts.")
]
TlsCert = Annotated[
    Path | None, option("tls-cert", "FILE", "Serve HTTPS with this PEM certificate chain.")
]
TlsKey = Annotated[Path | None, option("tls-key", "FILE", "The certificate's key.")]


def serve(
    host: Annotated[
        str | None, option("host", "ADDRESS", "Where to listen. [default: 127.0.0.1]")
    ] = None,
    port: Annotated[
        int | None, option("port", "N", "0 takes any free one. [default: 8080]")
    ] = None,
    workers: Annotated[
        int | None,
        option("workers", "N", "Processes that share the port; one a core. [default: 1]"),
    ] = None,
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    no_auth: Annotated[
        bool,
        typer.Option(
            "--no-auth", envvar="RRVQM_NO_AUTH", help="Ask nobody for a token, on any address."
        ),
    ] = False,
    allowed_host: Annotated[
        list[str] | None,
        option("allowed-host", "NAME", "A further name for a server without tokens. Repeatable."),
    ] = None,
) -> None:
    """Run the server: scores, alerts, REST and the dashboard."""
    from rr_server.settings import load_settings

    settings = load_settings(
        config,
        host=host,
        port=port,
        workers=workers,
        redis=redis,
        data_dir=data_dir,
        tls_cert=tls_cert,
        tls_key=tls_key,
        no_auth=no_auth or None,
        allowed_hosts=allowed_host or None,
    )

    if settings.server.workers > 1:
        from rr_server.workers import supervisor

        supervisor.serve(settings)
    else:
        from rr_server import server

        server.serve(settings)


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write the backup.")],
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Copy the embedded store to one file, while its server runs."""
    from rr_server.redis.backup import back_up

    back_up(_server_settings(redis, data_dir, config), file)
    print(printable(f"backed up to {file}"))


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="As `backup` wrote it.")],
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Make the embedded store from a backup, in a new data directory."""
    from rr_server.redis import backup

    backup.restore(_server_settings(redis, data_dir, config), file)
    print(printable(f"restored {file}; start the server"))


def _server_settings(
    redis: str | None, data_dir: Path | None, config: Path | None
) -> "ServerSettings":
    from rr_server.settings import load_settings

    return load_settings(config, redis=redis, data_dir=data_dir).server


config_app = typer.Typer(help="Check a server's configuration file.", no_args_is_help=True)


@config_app.command("check")
def check_config(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", envvar="RRVQM_CONFIG", help="As for serve --config."),
    ],
    redis: RedisUrl = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
) -> None:
    """Read the file as serve would, and list every error and warning. Exit 2 on an error.

    It needs no Redis and no port, and sends nothing. Run it with the server's environment, since
    it checks the variables that hold secrets.
    """
    from rr_server.startup import check_file

    settings, errors, warnings = check_file(file, redis=redis, tls_cert=tls_cert, tls_key=tls_key)
    rules, destinations = len(settings.rules), len(settings.destinations)
    content = f"{counted(rules, 'rule')}, {counted(destinations, 'destination')}"
    warned = f", {counted(len(warnings), 'warning')}" if warnings else ""
    report_check(file, errors, warnings, content, warned)


notify_app = typer.Typer(help="Try the destinations of alerts.", no_args_is_help=True)

_DEFAULT_HOLD_S = 2.0
"""Long enough for Alertmanager to pass the alert on, and for Slack's one message a second."""
_MAX_HOLD_S = 200
"""Alertmanager would resolve the alert by itself after four minutes."""


class Severity(StrEnum):
    info = "info"
    warning = "warning"
    critical = "critical"


@notify_app.command("test")
def send_test_alert(
    config: Annotated[Path, option("config", "FILE.toml", "The server's configuration file.")],
    name: Annotated[
        str | None,
        typer.Argument(metavar="[NAME]", help="A destination, such as ops. [default: every one]"),
    ] = None,
    severity: Annotated[
        Severity, typer.Option(envvar="RRVQM_SEVERITY", help="The test alert's severity.")
    ] = Severity.info,
    hold: Annotated[
        float, option("hold", "SECONDS", "How long the test alert fires before it is resolved.")
    ] = _DEFAULT_HOLD_S,
) -> None:
    """Send a test alert, and then resolve it. Exit 1 if a destination fails.

    It needs no server and no Redis. It may page whoever is on call.
    """
    import asyncio

    from rr_server.settings import load_settings

    if not 0 <= hold <= _MAX_HOLD_S:
        raise SettingError(f"--hold must be from 0 to {_MAX_HOLD_S} seconds")
    settings = load_settings(config)
    names = _chosen_destinations(list(settings.destinations), name, config)
    problems = asyncio.run(_send_all(settings, names, severity, hold))
    width = max(map(len, names))
    for one, problem in zip(names, problems, strict=True):
        result = f"failed: {problem}" if problem else "ok: the test alert and its end were accepted"
        print(printable(f"{one:{width}}  {result}"))
    if any(problems):
        raise typer.Exit(EXIT_FAILURE)


def _chosen_destinations(names: list[str], asked: str | None, config: Path) -> list[str]:
    """Takes `ops` or `webhooks.ops`. A name that is in both sections chooses both."""
    if not names:
        raise SettingError(f"{config} has no [webhooks.NAME] or [alertmanagers.NAME] section")
    chosen = [name for name in names if asked in (None, name, name.partition(".")[2])]
    if not chosen:
        raise SettingError(f"{config} has no destination {asked!r}; it has {', '.join(names)}")
    return chosen


async def _send_all(
    settings: "Settings", names: list[str], severity: Severity, hold_s: float
) -> list[str | None]:
    """Returns each destination's problem. A signal shortens the hold, and leaves nothing open."""
    import asyncio

    from rr_server.alerting.notify.senders import make_sender
    from rr_server.alerting.notify.trial import send_test

    loop, hurry = asyncio.get_running_loop(), asyncio.Event()

    async def send_one(name: str) -> str | None:
        try:
            sender = make_sender(name, settings)
        except SettingError as error:
            return str(error)
        return await send_test(sender, severity.value, hold_s, hurry)

    before = {
        number: signal.signal(number, lambda *_: loop.call_soon_threadsafe(hurry.set))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        return await asyncio.gather(*map(send_one, names))
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


token_app = typer.Typer(
    help="Make, list and revoke tokens. Give the server's own --redis, --data-dir or --config; "
    "it need not be running.",
    no_args_is_help=True,
)


@token_app.command("create")
def create_token(
    name: Annotated[str, typer.Argument(metavar="NAME", help="Whom or what the token is for.")],
    scope: Annotated[
        list[str],
        typer.Option(
            "--scope",
            metavar="SCOPE",
            help="read; operator (read, acknowledge incidents, make and end silences); admin; "
            "source:CHANNEL; receiver:CHANNEL or receiver:CHANNEL/RECEIVER. "
            "In a name, * matches anything. May be repeated.",
        ),
    ],
    file: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Write the token here instead, unless the file already holds one like it.",
        ),
    ] = None,
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Make a token and print it. Only its hash is kept, so it is never shown again."""
    from rr_server.access.token_store import provide
    from rr_server.access.tokens import mint

    token, record = mint(name, scope, time.time())

    async def add(tokens: "TokenStore", place: str) -> None:
        is_first = not (await tokens.find([])).in_use
        if file is None:
            await tokens.add(record)
        elif (kept := await provide(tokens, file, token, record)) != record:
            log.info("%s already holds token %s (%s)", file, kept.id, name)
            return
        log.info("made token %s (%s) in %s", record.id, name, place)
        if is_first:
            log.info("it is the first, so the server now asks for tokens on loopback too")

    _with_tokens(add, redis, data_dir, config, may_create=True)
    if file is None:
        print(token)


@token_app.command("list")
def list_tokens(
    as_json: Json = False,
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """List the tokens, oldest first."""
    from rr_server.fields import rfc3339

    records = _with_tokens(lambda tokens, _: tokens.all(), redis, data_dir, config)
    if as_json:
        items = [
            {"id": r.id, "name": r.name, "scopes": r.scopes, "created": rfc3339(r.created)}
            for r in records
        ]
        print(json.dumps({"items": items}, indent=2))
        return
    rows = [("ID", "NAME", "CREATED", "SCOPES")]
    rows += [(r.id, r.name, rfc3339(r.created), " ".join(r.scopes)) for r in records]
    width = max(len(row[1]) for row in rows)
    for identifier, name, created, scopes in rows:
        print(f"{identifier:12}  {name:{width}}  {created:24}  {scopes}")


@token_app.command("revoke")
def revoke_token(
    which: Annotated[str, typer.Argument(metavar="ID|NAME", help="As `token list` shows it.")],
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Revoke a token. Sockets and streams that were opened with it end within seconds."""

    async def remove(tokens: "TokenStore", place: str) -> None:
        record = _find_token(await tokens.all(), which, place)
        await tokens.remove(record.id)
        log.info("revoked token %s (%s)", record.id, record.name)

    _with_tokens(remove, redis, data_dir, config)


def _find_token(records: list["TokenRecord"], which: str, place: str) -> "TokenRecord":
    """Finds the one token that has this id or name. `place` names the store, for messages."""
    from rr_server.access.tokens import token_id

    # Someone who has found a leaked token will paste all of it.
    which = token_id(which.strip()) or which
    found = [record for record in records if record.id == which]
    found = found or [record for record in records if record.name == which]
    if not found:
        # It is not quoted, because it may be most of a token.
        raise RrvqmError(f"{place} has no token with that id or name; see `rrvqm token list`")
    if len(found) > 1:
        ids = ", ".join(record.id for record in found)
        raise SettingError(f"{len(found)} tokens are named {which!r}; give one id of {ids}")
    return found[0]


def _with_tokens(
    work: Callable[["TokenStore", str], Awaitable[_Result]],
    redis: str | None,
    data_dir: Path | None,
    config: Path | None,
    *,
    may_create: bool = False,
) -> _Result:
    """Opens the server's store, and calls `work` with its tokens and its name for messages."""
    import asyncio

    from rr_server.access.token_store import TokenStore
    from rr_server.redis.address import redact
    from rr_server.redis.embedded import NO_HOME
    from rr_server.redis.opening import open_store

    server = _server_settings(redis, data_dir, config)
    if server.redis:
        place = redact(server.redis)
    elif server.data_dir is None:
        raise SettingError(NO_HOME)
    else:
        place = str(server.data_dir.absolute())
        if not (may_create or server.data_dir.is_dir()):
            raise SettingError(f"there is no store at {place}: {_store_advice(server)}")

    async def run() -> _Result:
        async with open_store(server.redis, server.data_dir) as store:
            is_unused = may_create and not await store.has_had_server()
            result = await work(TokenStore(store.redis), place)
            if is_unused:
                log.warning(
                    "warning: no server has used %s yet, and a server that stores elsewhere will "
                    "refuse this token; if that is a mistake, %s",
                    place,
                    _store_advice(server),
                )
            return result

    return asyncio.run(run())


def _store_advice(server: "ServerSettings") -> str:
    from rr_server.redis.embedded import similar_data_dir

    advice = "give the server's --data-dir or --redis"
    if not server.redis and server.data_dir and (similar := similar_data_dir(server.data_dir)):
        return f"{advice} (did you mean {similar}?)"
    return advice
