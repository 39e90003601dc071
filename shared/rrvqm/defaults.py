"""The defaults and limits that the library's arguments share with the command line's options."""

import os

DEFAULT_BUDGET_BPS = 500_000
"""What a `compact` agent may send. More lowers the sampling error, and needs a wider uplink."""
MAX_BUDGET_BPS = 1_000_000_000
"""The most that a `FeatureSpec` can carry."""
MAX_SEED = 2**32 - 1
"""The most that a `FeatureSpec` can carry."""
MAX_THREADS = 64
"""Each thread holds frames in memory, so a mistyped count is refused."""
_MAX_USUAL_THREADS = 8
"""A comparison does not take over a large machine unless it is asked to."""


def usual_threads() -> int:
    """One for each core that this process may use, up to 8."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return min(usable or os.cpu_count() or 1, _MAX_USUAL_THREADS)
