"""Running a program that cannot outlive this process, and reading its output."""

import os
import selectors
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress

_GUARD = '"$@" & exec >/dev/null 2>&1; read -r _; kill $! && sleep 0.1 && kill -KILL $!; wait $!'
"""The shell runs its arguments, and ends that program when its own standard input closes. The
kernel closes it however this process ends. SIGTERM comes first so that the program can tell its
peer, and SIGKILL follows because FFmpeg ignores SIGTERM while it waits for RIST.
"""
_EXIT_WAIT_S = 2.0
"""The shell is killed too if it has not ended in this time."""
_READ_BYTES = 1 << 16
_MAX_LOG_BYTES = 1 << 13
"""How much of the end of standard error is kept."""


class Child:
    """Starts `command`, which also inherits the descriptors in `pass_fds`. Raises OSError."""

    def __init__(self, command: Sequence[str], pass_fds: Sequence[int] = ()) -> None:
        # In a session of its own, so that Ctrl-C reaches only this process, which then closes it.
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=pass_fds,
            start_new_session=True,
        )
        self._log = b""
        self._selector = selectors.PollSelector()
        for pipe in self._shell.stdout, self._shell.stderr:
            assert pipe is not None
            self._selector.register(pipe, selectors.EVENT_READ)

    @property
    def log(self) -> str:
        """The last whole lines of its standard error. A cut line could hold a cut secret."""
        lines = self._log.decode(errors="replace").split("\n")
        is_cut = len(self._log) == _MAX_LOG_BYTES
        return "\n".join(lines[is_cut:-1])

    def read(self, timeout_s: float) -> bytes | None:
        """Its next output, which may be empty. None once it has ended."""
        if not self._selector.get_map():
            return None
        output = b""
        for ready, _ in self._selector.select(timeout_s):
            if not (data := os.read(ready.fd, _READ_BYTES)):
                self._selector.unregister(ready.fileobj)
            elif ready.fileobj is self._shell.stdout:
                output = data
            else:
                self._log = (self._log + data)[-_MAX_LOG_BYTES:]
        return output

    def close(self) -> None:
        self._selector.close()
        for pipe in self._shell.stdout, self._shell.stderr, self._shell.stdin:
            assert pipe is not None
            pipe.close()
        with suppress(subprocess.TimeoutExpired):
            if self._shell.wait(_EXIT_WAIT_S) >= 0:
                return
        # Something has stopped or killed the shell before it could end the program.
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.wait()
