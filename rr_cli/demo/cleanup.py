"""A small process that clears up after the demo, however the demo ends.

It reads process ids from standard input. The pipe closes even when the demo is killed outright;
this process then ends those processes, and removes the folder named on its command line.
"""

import contextlib
import os
import shutil
import signal
import sys
import time

_GRACE_S = 5.0
"""How long a process may take to stop by itself before it is killed."""
_POLL_S = 0.02


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    pids = [int(line) for line in sys.stdin]
    # The first is the server, which must still be there when the agents report their stop.
    _end(pids[1:])
    _end(pids[:1])
    shutil.rmtree(sys.argv[1], ignore_errors=True)


def _end(pids: list[int]) -> None:
    """Asks each process to stop, and then kills whatever is left of its process group."""
    for pid in pids:
        _signal(pid, signal.SIGTERM)
    deadline_s = time.monotonic() + _GRACE_S
    while any(_signal(pid, 0) for pid in pids) and time.monotonic() < deadline_s:
        time.sleep(_POLL_S)
    for pid in pids:
        _signal(-pid, signal.SIGKILL)


def _signal(pid: int, number: int) -> bool:
    """Returns False if the process has gone."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)
        return True
    return False


if __name__ == "__main__":
    main()
