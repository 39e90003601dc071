"""`rrvqm token`: make, list and revoke the server's tokens."""

import json
import logging
import time
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from rr_cli.commands.serve import ConfigFile, DataDir, RedisUrl
from rr_cli.options import Json
from rrvqm.errors import RrvqmError, SettingError

if TYPE_CHECKING:
    from rr_server.access.token_store import TokenStore
    from rr_server.access.tokens import TokenRecord
    from rr_server.settings import ServerSettings

logger = logging.getLogger(__name__)

_Result = TypeVar("_Result")

app = typer.Typer(
    help="Make, list and revoke tokens. Give the server's own --redis, --data-dir or --config; "
    "it need not be running.",
    no_args_is_help=True,
)


@app.command()
def create(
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
    from rr_server.access.token_file import provide
    from rr_server.access.tokens import mint

    token, record = mint(name, scope, time.time())

    async def add(tokens: "TokenStore", place: str) -> None:
        is_first = not (await tokens.find([])).in_use
        if file is None:
            await tokens.add(record)
        elif (kept := await provide(tokens, file, token, record)) != record:
            logger.info("%s already holds token %s (%s)", file, kept.id, name)
            return
        logger.info("made token %s (%s) in %s", record.id, name, place)
        if is_first:
            logger.info("it is the first, so the server now asks for tokens on loopback too")

    _with_tokens(add, redis, data_dir, config, may_create=True)
    if file is None:
        print(token)


@app.command("list")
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


@app.command()
def revoke(
    which: Annotated[str, typer.Argument(metavar="ID|NAME", help="As `token list` shows it.")],
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Revoke a token. Sockets and streams that were opened with it end within seconds."""

    async def remove(tokens: "TokenStore", place: str) -> None:
        record = _find_token(await tokens.all(), which, place)
        await tokens.remove(record.id)
        logger.info("revoked token %s (%s)", record.id, record.name)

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
    from rr_server.config import load_settings
    from rr_server.store.address import redact
    from rr_server.store.embedded import NO_HOME
    from rr_server.store.opening import open_store

    server = load_settings(config, redis=redis, data_dir=data_dir).server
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
                logger.warning(
                    "warning: no server has used %s yet, and a server that stores elsewhere will "
                    "refuse this token; if that is a mistake, %s",
                    place,
                    _store_advice(server),
                )
            return result

    return asyncio.run(run())


def _store_advice(server: "ServerSettings") -> str:
    from rr_server.store.embedded import similar_data_dir

    advice = "give the server's --data-dir or --redis"
    if not server.redis and server.data_dir and (similar := similar_data_dir(server.data_dir)):
        return f"{advice} (did you mean {similar}?)"
    return advice
