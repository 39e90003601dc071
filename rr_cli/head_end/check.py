"""`rrvqm agent run --check`."""

from pathlib import Path

import typer

from rr_agent.settings import SourceSettings
from rr_cli.ending import EXIT_BAD_SETTING
from rr_cli.head_end.file import read_file
from rr_cli.printing import counted, printable
from rrvqm.errors import InputError
from rrvqm.media.address import locate


def check_file(path: Path, agents: typer.Typer) -> None:
    """Prints every error and warning, and exits with status 2 on an error. It opens no input.

    An input that is missing is only a warning, because a running head-end waits for it.
    """
    file = read_file(path, agents)
    for error in file.errors:
        print(printable(f"error: {error}"))
    for entry in file.entries:
        try:
            locate(entry.input.video)
        except InputError as error:
            print(printable(f"warning: {path}: {entry.name}: {error}"))
    if file.errors:
        print(printable(f"{path} cannot be used: {counted(len(file.errors), 'error')}"))
        raise typer.Exit(EXIT_BAD_SETTING)
    sources = sum(isinstance(entry, SourceSettings) for entry in file.entries)
    content = f"{counted(sources, 'source')}, {counted(len(file.entries) - sources, 'destination')}"
    print(printable(f"{path} is valid: {content}"))
