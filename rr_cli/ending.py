"""The exit statuses, and exiting safely while a thread is still inside FFmpeg.

A read from a silent input cannot be interrupted, so its thread may outlive the command. PyAV
calls into Python ten times a second during the read, and a call that comes after the interpreter
has been torn down is a segmentation fault.
"""

import atexit
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

EXIT_FAILURE, EXIT_BAD_SETTING = 1, 2


@contextmanager
def safe_exit() -> Iterator[None]:
    """Wraps the whole program. If any thread outlives it, exits without Python's teardown."""
    status = 1

    def exit_if_threads_remain() -> None:
        if threading.active_count() > 1:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                with suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)

    # Handlers run last to first, so those that the program registers will have had their turn.
    atexit.register(exit_if_threads_remain)
    try:
        yield
        status = 0
    except SystemExit as request:
        status = request.code if isinstance(request.code, int) else int(request.code is not None)
        raise
