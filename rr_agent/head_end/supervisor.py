"""Keeping one thread running for each entry of a list that may change, and naming it in the log."""

import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rr_agent.settings import AgentSettings

log = logging.getLogger(__name__)

_PREDECESSOR_WAIT_S = 10.0
"""A changed entry waits this long for its old thread, which normally ends well within it. The
server must hear the old run end before a new one takes its name.
"""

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


class EntryThread(ABC):
    """The work of one entry. Any thread may call its public methods."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._predecessor: EntryThread | None = None
        # A daemon, so that one which hangs on its input cannot keep the process from exiting.
        self._thread = threading.Thread(target=self._main, name=name, daemon=True)

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    @property
    @abstractmethod
    def has_failed(self) -> bool:
        """True if an agent has stopped for a cause that retrying cannot mend."""

    def start(self, after: "EntryThread | None") -> None:
        self._predecessor = after
        self._thread.start()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    @abstractmethod
    def stop(self, hands_over: bool = False) -> None:
        """Asks it to end cleanly, as `Agent.stop` does."""

    def reload(self) -> None:  # noqa: B027
        """Called at a reload that leaves its entry as it is."""

    @abstractmethod
    def _run(self) -> None: ...

    def _main(self) -> None:
        if self._predecessor is not None:
            self._predecessor.join(_PREDECESSOR_WAIT_S)
            self._predecessor = None
        with logging_as(self._name):
            self._run()


class Supervisor:
    """Owns the threads of a list of entries, which it tells apart by their names.

    Any thread may call its methods, and none of them blocks.
    """

    def __init__(self, make_thread: Callable[[AgentSettings], EntryThread]) -> None:
        self._make_thread = make_thread
        self._lock = threading.Lock()
        self._entries: dict[str, AgentSettings] = {}
        self._threads: dict[str, EntryThread] = {}
        """The latest thread of each entry, and those of removed entries until they have ended."""
        self._is_stopping = False

    @property
    def running_names(self) -> list[str]:
        with self._lock:
            return [name for name, thread in self._threads.items() if thread.is_alive]

    @property
    def has_failed(self) -> bool:
        with self._lock:
            return any(self._threads[name].has_failed for name in self._entries)

    def apply(self, entries: Iterable[AgentSettings], is_reload: bool = False) -> None:
        """Starts the entries that are new, restarts those that differ, and stops the rest.

        Only a reload, which a person asked for, starts a failed entry again. Otherwise two agents
        with one name would take it from each other for ever.
        """
        wanted = {entry.name: entry for entry in entries}
        with self._lock:
            if self._is_stopping:
                return
            for name in self._entries.keys() - wanted.keys():
                _log_change(name, "stopping")
                self._threads[name].stop()
            for name, entry in wanted.items():
                self._bring_up_to_date(name, entry, is_reload)
            self._entries = wanted
            self._threads = {
                name: thread
                for name, thread in self._threads.items()
                if name in wanted or thread.is_alive
            }

    def stop(self, hands_over: bool = False) -> None:
        """Asks every thread to end. No entry is started afterwards."""
        with self._lock:
            self._is_stopping = True
            for name in self._entries:
                self._threads[name].stop(hands_over)

    def _bring_up_to_date(self, name: str, entry: AgentSettings, is_reload: bool) -> None:
        thread = self._threads.get(name)
        if thread is None or name not in self._entries:
            _log_change(name, "starting")
        elif entry != self._entries[name]:
            _log_change(name, "changed, so it is restarted")
            # If the new agent cannot join, as with a wrong token, the server then raises an alert.
            thread.stop(hands_over=entry.identity == self._entries[name].identity)
        elif is_reload and thread.has_failed and not thread.is_alive:
            _log_change(name, "starting again")
        else:
            if is_reload:
                thread.reload()
            return
        self._threads[name] = self._make_thread(entry)
        self._threads[name].start(after=thread)


def _log_change(name: str, change: str) -> None:
    with logging_as(name):
        log.info("%s", change)
