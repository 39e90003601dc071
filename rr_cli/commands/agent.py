"""`rrvqm agent source`, `rrvqm agent destination` and `rrvqm agent run`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from rr_agent.settings import INPUT, OPTIONS, AgentSettings
from rr_agent.signals import Signals
from rr_cli.options import with_options
from rr_cli.terminal import EXIT_CAPTURE_ENDED, counted, report_check
from rrvqm.errors import InputError, SettingError, one_line
from rrvqm.options import Given

app = typer.Typer(help="Watch video, and send its features to a server.", no_args_is_help=True)


@app.command()
@with_options(*OPTIONS["source"], argument=INPUT)
def source(given: Given) -> None:
    """Watch the video that goes into the encoder."""
    _run_alone(AgentSettings.parse("source", given))


@app.command()
@with_options(*OPTIONS["destination"], argument=INPUT)
def destination(given: Given) -> None:
    """Watch the video that a receiver gets."""
    _run_alone(AgentSettings.parse("destination", given))


def _run_alone(settings: AgentSettings) -> None:
    from rr_agent.agent import CaptureEndedError, run_alone

    try:
        run_alone(settings)
    except CaptureEndedError as error:
        print(f"rrvqm: {error}", file=sys.stderr)
        raise typer.Exit(EXIT_CAPTURE_ENDED) from None


@app.command()
def run(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.toml",
            help="Has a [[source]] or [[destination]] for each agent, with its flags as keys.",
        ),
    ],
    check: Annotated[
        bool, typer.Option("--check", help="List every error and warning, and run nothing.")
    ] = False,
) -> None:
    """Run many agents in one process. SIGHUP applies changes to the file."""
    from rr_agent.head_end.supervisor import name_entries_in_log

    name_entries_in_log()
    (_check if check else _run_head_end)(file)


def _run_head_end(path: Path) -> None:
    signals = Signals()  # Before the slow imports, during which SIGHUP would end the process.
    from rr_agent.head_end.file import read_file
    from rr_agent.head_end.process import HeadEndProcess

    file = read_file(path)
    if file.errors:
        more = len(file.errors) - 1
        rest = f" (--check lists {counted(more, 'more error')})" if more else ""
        raise SettingError(one_line(file.errors[0]) + rest)
    HeadEndProcess(path, signals).run(file.entries)


def _check(path: Path) -> None:
    """It opens no input. A missing one is only a warning, since a running head-end waits for it."""
    from rr_agent.head_end.file import read_file
    from rrvqm.media.address import locate

    file, warnings = read_file(path), []
    for entry in file.entries:
        try:
            locate(entry.input)
        except InputError as error:
            warnings.append(f"{path}: {entry.name}: {error}")
    roles = [entry.role for entry in file.entries]
    content = ", ".join(counted(roles.count(role), role) for role in OPTIONS)
    report_check(path, file.errors, warnings, content)
