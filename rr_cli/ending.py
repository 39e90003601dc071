"""The exit statuses, and exiting safely while a thread is still inside FFmpeg.

A read from a silent input cannot be interrupted, so its thread may outlive the command. PyAV
calls into Python ten times a second during the read, and a call that comes after the interpreter
has been torn down is a segmentation fault. Leaving out the teardown also ends every command sooner.
"""

import atexit
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

EXIT_FAILURE, EXIT_BAD_SETTING = 1, 2
EXIT_CAPTURE_ENDED = 4
"""Unlike a failure that needs a person, it tells a supervisor to start the agent again."""


@contextmanager
def safe_exit() -> Iterator[None]:
    """Wraps the whole program. It then exits without Python's teardown."""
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
