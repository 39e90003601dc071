"""Keeping glibc from giving each of a head-end's threads a heap of its own."""

import ctypes
import os
import platform

_M_ARENA_MAX = -8
_ARENAS = 2
"""The default is eight for each core, and each keeps free space that the others cannot use. Threads
seldom wait for one, since most allocate only while they hold the interpreter's lock.
"""


def limit_arenas() -> None:
    """Call it before any thread starts. The operator's own MALLOC_ARENA_MAX is left in force."""
    if "MALLOC_ARENA_MAX" not in os.environ and platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, _ARENAS)
