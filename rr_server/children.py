"""Keeps a child process from outliving the server."""

import ctypes
import signal
import sys
from collections.abc import Callable

_PR_SET_PDEATHSIG = 1


def ending_with_parent(ending: signal.Signals) -> Callable[[], object] | None:
    """On Linux, returns a `preexec_fn` that makes the child get a signal when this process dies."""
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, ending)
