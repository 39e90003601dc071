"""Starting each line of the log with the name of the entry that it is about."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_entry: ContextVar[str | None] = ContextVar("entry", default=None)


@contextmanager
def logging_as(name: str) -> Iterator[None]:
    """Names what this thread logs, and the threads that it starts in a copy of its context."""
    token = _entry.set(name)
    try:
        yield
    finally:
        _entry.reset(token)


def name_entries_in_log() -> None:
    for handler in logging.getLogger().handlers:
        handler.setFormatter(_EntryFormatter())


class _EntryFormatter(logging.Formatter):
    """Puts the name from `logging_as` before every line, those of a traceback included."""

    def format(self, record: logging.LogRecord) -> str:
        text, name = super().format(record), _entry.get()
        return text if name is None else "\n".join(f"{name}: {line}" for line in text.split("\n"))
