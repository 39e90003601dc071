"""Returning freed memory, so that a long-running process does not stay at its peak size."""

import ctypes
import sys

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None


def return_free_memory() -> None:
    """Ask glibc to give freed memory back to the system. With another C library, do nothing.

    By itself, glibc keeps freed memory that lies between blocks still in use.
    """
    if _trim is not None:
        _trim(0)
