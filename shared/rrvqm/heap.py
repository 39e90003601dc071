"""Keeping glibc's heap small in a process that runs for long. Other C libraries are left alone."""

import ctypes
import os
import platform
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None

_M_ARENA_MAX = -8
_ARENAS = 2
"""The default is eight for each core, and each keeps free space that the others cannot use. Threads
seldom wait for one, since most allocate only while they hold the interpreter's lock.
"""


def return_free_memory() -> None:
    """Gives freed memory back to the system, so that the process does not stay at its peak size.

    By itself, glibc keeps freed memory that lies between blocks still in use.
    """
    if _trim is not None:
        _trim(0)


def limit_arenas() -> None:
    """Keeps glibc from giving each thread a heap of its own. Call it before any thread starts.

    The operator's own MALLOC_ARENA_MAX is left in force.
    """
    if "MALLOC_ARENA_MAX" not in os.environ and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _ARENAS)
