"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rrvqm.offline.progress import Progress

_LOG_EVERY_S = 10.0
"""Often enough to show that a long job is alive, while a short one logs nothing."""


@contextmanager
def frame_progress() -> Iterator[Callable[[Progress], None]]:
    """Yields a progress callback, as `rrvqm.compare` takes one."""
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
