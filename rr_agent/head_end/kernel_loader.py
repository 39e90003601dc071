"""Loading a head-end's kernels, after a child process has compiled any that are not in the cache.

A process that compiles keeps up to 200 MB for good, and the compiler would compete for the
interpreter with the agents that are already running.
"""

import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress

from rr_agent.settings import Kernels
from rrvqm.warm_up import warm_up_agent

log = logging.getLogger(__name__)

_CHILD_CODE = """
import json, sys
from rrvqm.warm_up import warm_up_agent
for kernels in json.loads(sys.argv[1]):
    warm_up_agent(*kernels)
"""
_CACHED_S = 3.0
"""A child that finds every kernel in the cache ends well within this, even on a busy machine."""
_COMPILING_S = 600.0
"""A child that takes longer than this has hung. Compiling normally takes under half a minute."""


class KernelLoader:
    """One thread calls `load`, and any may call `close`."""

    def __init__(self) -> None:
        self._loaded: set[Kernels] = set()
        self._child: subprocess.Popen[bytes] | None = None

    def load(self, wanted: Iterable[Kernels]) -> None:
        """If the child fails, or has nowhere to save its work, this process compiles them."""
        if missing := set(wanted) - self._loaded:
            with suppress(OSError, subprocess.TimeoutExpired):
                self._compile_in_child(missing)
            for kernels in missing:
                warm_up_agent(*kernels)
            self._loaded |= missing

    def close(self) -> None:
        """Ends a child that is still compiling."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()

    def _compile_in_child(self, missing: set[Kernels]) -> None:
        self._child = child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD_CODE, json.dumps(list(missing))],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            stdin=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        try:
            child.wait(_CACHED_S)
        except subprocess.TimeoutExpired:
            log.info("still preparing kernels; they are compiled on the first run only")
            child.wait(_COMPILING_S)
        finally:
            self.close()
