"""The demo's child processes: real `rrvqm` commands that never outlive it."""

import contextlib
import logging
import subprocess
import sys
import tempfile
import threading
import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Self, cast

from rrvqm.errors import RrvqmError

log = logging.getLogger(__name__)

# -P keeps the working directory, whatever it holds, out of the children's imports.
_PYTHON = (sys.executable, "-P", "-m")
_KEPT_LINES = 50
"""Enough to hold what a child prints as it starts, which the demo searches."""
_LAST_OUTPUT_S = 1.0
"""How long to wait for the output of a child that has ended; its own children may hold the pipe."""
_POLL_S = 0.02


class ChildProcess:
    """One `rrvqm` command. Its output is logged at `level`, and its last lines are kept."""

    def __init__(
        self, name: str, arguments: list[str], environment: Mapping[str, str], level: int
    ) -> None:
        self.name = name
        self.lines: deque[str] = deque(maxlen=_KEPT_LINES)
        # In its own session Ctrl-C does not reach it, so the demo decides who stops first.
        self.process = subprocess.Popen(
            [*_PYTHON, "rr_cli", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            start_new_session=True,
        )
        self.stdin = cast(IO[bytes], self.process.stdin)
        self._reader = threading.Thread(target=self._read, args=(level,), daemon=True)
        self._reader.start()

    def line_with(self, text: str) -> str | None:
        return next((line for line in list(self.lines) if text in line), None)

    def check(self) -> None:
        """Raises RrvqmError, quoting the last line of output, if the process has ended."""
        status = self.process.poll()
        if status is None:
            return
        self._reader.join(_LAST_OUTPUT_S)
        if status > 0 and self.lines:
            cause = self.lines[-1].removeprefix("rrvqm: ")
            raise RrvqmError(f"the demo's {self.name} stopped: {cause}")
        raise RrvqmError(f"the demo's {self.name} was stopped from outside")

    def _read(self, level: int) -> None:
        with cast(IO[bytes], self.process.stdout) as output:
            for raw in output:
                if line := raw.decode(errors="replace").strip():
                    self.lines.append(line)
                    log.log(level, "%s: %s", self.name, line)


class ChildProcesses:
    """All of the demo's children. Leaving the `with` ends them, and removes `folder`."""

    def __init__(self, environment: Mapping[str, str], log_level: int) -> None:
        self.folder = Path(tempfile.mkdtemp(prefix="rrvqm-demo-"))
        self.children: list[ChildProcess] = []
        self._environment, self._log_level = environment, log_level
        self._cleanup = subprocess.Popen(
            [*_PYTHON, "rr_cli.demo.cleanup", str(self.folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )
        self._cleanup_pids = cast(IO[bytes], self._cleanup.stdin)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup_pids.close()
        while self._cleanup.poll() is None:
            for child in self.children:
                child.process.poll()  # Until it is reaped, the cleanup process sees it as alive.
            time.sleep(_POLL_S)
        for child in self.children:
            child.process.kill()
            child.process.wait()
            with contextlib.suppress(BrokenPipeError):
                child.stdin.close()

    def start(self, name: str, *arguments: str) -> ChildProcess:
        child = ChildProcess(name, list(arguments), self._environment, self._log_level)
        self.children.append(child)
        self._cleanup_pids.write(b"%d\n" % child.process.pid)
        return child

    def check(self) -> None:
        for child in self.children:
            child.check()
