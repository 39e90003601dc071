"""`rrvqm config check`."""

from pathlib import Path
from typing import Annotated

import typer

from rr_cli.commands.serve import RedisUrl, TlsCert, TlsKey
from rr_cli.ending import EXIT_BAD_SETTING
from rr_cli.printing import counted, printable

app = typer.Typer(help="Check a server's configuration file.", no_args_is_help=True)


@app.command()
def check(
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
    from rr_server.config_check import check_file

    settings, errors, warnings = check_file(file, redis=redis, tls_cert=tls_cert, tls_key=tls_key)
    for kind, found in ("error", errors), ("warning", warnings):
        for text in found:
            print(printable(f"{kind}: {text}"))
    warned = f", {counted(len(warnings), 'warning')}" if warnings else ""
    if errors:
        print(printable(f"{file} cannot be used: {counted(len(errors), 'error')}{warned}"))
        raise typer.Exit(EXIT_BAD_SETTING)
    rules, destinations = len(settings.rules), len(settings.destinations)
    content = f"{counted(rules, 'rule')}, {counted(destinations, 'destination')}"
    print(printable(f"{file} is valid: {content}{warned}"))
