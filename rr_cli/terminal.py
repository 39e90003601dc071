"""What a command shows its user: safe text, progress, and the exit status."""

import atexit
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import typer

from rrvqm.comparison import Progress
from rrvqm.errors import one_line

EXIT_FAILURE, EXIT_BAD_SETTING = 1, 2
EXIT_CAPTURE_ENDED = 4
"""Unlike a failure that needs a person, it tells a supervisor to start the agent again."""

_LOG_EVERY_S = 10.0
"""Often enough to show that a long job is alive, while a short one logs nothing."""


def printable(text: str) -> str:
    """Returns one line with no control characters, and none that standard output cannot encode."""
    encoding = sys.stdout.encoding or "utf-8"
    return one_line(text).encode(encoding, "replace").decode(encoding)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def report_check(
    path: Path, errors: list[str], warnings: list[str], content: str, remark: str = ""
) -> None:
    """Prints what a check of a file found, and exits with status 2 if there was an error."""
    for kind, found in ("error", errors), ("warning", warnings):
        for text in found:
            print(printable(f"{kind}: {text}"))
    if errors:
        print(printable(f"{path} cannot be used: {counted(len(errors), 'error')}{remark}"))
        raise typer.Exit(EXIT_BAD_SETTING)
    print(printable(f"{path} is valid: {content}{remark}"))


@contextmanager
def frame_progress() -> Iterator[Callable[[Progress], None]]:
    """Yields a callback for `rrvqm.compare`. A terminal gets a bar, and a log a few lines."""
    if not sys.stderr.isatty():
        yield _line_printer()
        return
    from rich import progress
    from rich.console import Console

    columns = (
        "{task.description}",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "frames",
        progress.TimeRemainingColumn(),
    )
    console = Console(stderr=True)
    with progress.Progress(
        *columns, console=console, transient=True, refresh_per_second=4, redirect_stdout=False
    ) as bar:
        task = bar.add_task("opening", total=None)
        yield lambda now: bar.update(
            task, description=now.stage, completed=now.frames, total=now.total
        )


def _line_printer() -> Callable[[Progress], None]:
    due_s = time.monotonic() + _LOG_EVERY_S

    def print_if_due(now: Progress) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            due_s = time.monotonic() + _LOG_EVERY_S
            total = f" of {now.total}" if now.total else ""
            print(f"{now.stage}: frame {now.frames}{total}", file=sys.stderr)

    return print_if_due


@contextmanager
def safe_exit() -> Iterator[None]:
    """Wraps the whole program. It then exits without Python's teardown.

    A read from a silent input cannot be interrupted, so its thread may outlive the command. PyAV
    calls into Python ten times a second during the read, and a call after the interpreter has been
    torn down is a segmentation fault. Leaving out the teardown also ends every command sooner.
    """
    status = 1

    def exit_at_once() -> None:
        # If output cannot be written, the teardown reports that, as long as it is safe to run.
        is_written = [_flush(stream) for stream in (sys.stdout, sys.stderr) if stream]
        if all(is_written) or threading.active_count() > 1:
            os._exit(status)

    # Handlers run last to first, so those that the program registers will have had their turn.
    atexit.register(exit_at_once)
    try:
        yield
        status = 0
    except SystemExit as request:
        status = request.code if isinstance(request.code, int) else int(request.code is not None)
        raise


def _flush(stream: TextIO) -> bool:
    try:
        stream.flush()
    except (OSError, ValueError):
        return False
    return True
