"""The list of commands, and how their failures reach the user."""

import gc
import logging
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from rr_cli.commands import agent, compare, demo, estimate, server, status
from rr_cli.commands.compile import compile_kernels
from rr_cli.terminal import EXIT_BAD_SETTING, EXIT_FAILURE, safe_exit
from rrvqm.errors import RrvqmError, SettingError


class _Commands(TyperGroup):
    def invoke(self, ctx: Any) -> Any:
        """A usage error quotes the arguments, so the secrets in a URL are taken out of it."""
        try:
            return super().invoke(ctx)
        except Exception as error:
            if isinstance(message := getattr(error, "message", None), str):
                from rrvqm.media.address import redact

                for argument in sys.argv[1:]:
                    message = message.replace(argument, redact(argument))
                error.message = message  # type: ignore[attr-defined]
            raise


app = typer.Typer(
    cls=_Commands,
    name="rrvqm",
    help="Measure video quality in service with the NTIA General Model (VQM).",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

app.command()(demo.demo)
app.command()(server.serve)
app.command()(status.status)
app.add_typer(agent.app, name="agent")
app.command()(compare.compare)
app.command()(estimate.estimate)
app.command()(compare.mpqm)
app.command("compile")(compile_kernels)
app.command()(server.backup)
app.command()(server.restore)
app.add_typer(server.token_app, name="token")
app.add_typer(server.config_app, name="config")
app.add_typer(server.notify_app, name="notify")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"rrvqm {version('rrvqm')}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", envvar="RRVQM_VERBOSE", help="Log in detail.")
    ] = False,
) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(message)s")
    for package in ("rrvqm", "rr_agent", "rr_server", "rr_cli"):
        logging.getLogger(package).setLevel(logging.DEBUG if verbose else logging.INFO)


@safe_exit()
def run() -> None:
    """The entry point. An error that we raised on purpose is printed as one line."""
    # Our arrays are small: BLAS's thread pool would only spin, and costs time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage. Collecting less often speeds up start and exit.
    gc.set_threshold(20_000, 20, 20)
    try:
        app(prog_name="rrvqm")
    except RrvqmError as error:
        print(f"rrvqm: {' '.join(str(error).split())}", file=sys.stderr)
        sys.exit(EXIT_BAD_SETTING if isinstance(error, SettingError) else EXIT_FAILURE)
    finally:
        gc.freeze()
