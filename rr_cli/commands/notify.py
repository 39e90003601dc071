"""`rrvqm notify test`."""

import signal
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rr_cli.ending import EXIT_FAILURE
from rr_cli.options import option
from rr_cli.printing import printable
from rrvqm.errors import SettingError

if TYPE_CHECKING:
    from rr_server.settings import Settings

app = typer.Typer(help="Try the destinations of alerts.", no_args_is_help=True)

_DEFAULT_HOLD_S = 2.0
"""Long enough for Alertmanager to pass the alert on, and for Slack's one message a second."""
_MAX_HOLD_S = 200
"""Alertmanager would resolve the alert by itself after four minutes."""


class Severity(StrEnum):
    info = "info"
    warning = "warning"
    critical = "critical"


@app.command("test")
def send(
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

    from rr_server.config import load_settings

    if not 0 <= hold <= _MAX_HOLD_S:
        raise SettingError(f"--hold must be from 0 to {_MAX_HOLD_S} seconds")
    settings = load_settings(config)
    names = _chosen(list(settings.destinations), name, config)
    problems = asyncio.run(_send_all(settings, names, severity, hold))
    width = max(map(len, names))
    for one, problem in zip(names, problems, strict=True):
        result = f"failed: {problem}" if problem else "ok: the test alert and its end were accepted"
        print(printable(f"{one:{width}}  {result}"))
    if any(problems):
        raise typer.Exit(EXIT_FAILURE)


def _chosen(names: list[str], asked: str | None, config: Path) -> list[str]:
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

    from rr_server.delivery.senders import make_sender
    from rr_server.delivery.trial import send_test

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
