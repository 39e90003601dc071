"""The defaults and limits that the library, the command line and the server's settings share."""

import os

DEFAULT_BUDGET_BPS = 500_000
"""What a `compact` agent may send. More lowers the sampling error, and needs a wider uplink."""
MAX_BUDGET_BPS = 1_000_000_000
"""The most that a `FeatureSpec` can carry."""
MAX_SEED = 2**32 - 1
"""The most that a `FeatureSpec` can carry."""
DEFAULT_MAX_DELAY_S = 60.0
"""How far a receiver may be behind its source. It allows for the buffering of HTTP streaming, and
more would mean a longer search and more of the reference to keep."""
DEFAULT_MAX_LEAD_S = 1.0
"""How far a receiver may be ahead of its source, as when the source's own input is the slower."""
DEFAULT_WINDOW_S = 8.0
"""How much video a rolling score covers. The model was developed on clips of about this length."""
MIN_WINDOW_S = 2.0
"""No score rests on less video than this. It trades a steady first score against an early one."""
MAX_THREADS = 64
"""Each thread holds frames in memory, so a mistyped count is refused."""
_MAX_USUAL_THREADS = 8
"""A comparison does not take over a large machine unless it is asked to."""


def usual_threads() -> int:
    """One for each core that this process may use, up to 8."""
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return min(usable or os.cpu_count() or 1, _MAX_USUAL_THREADS)
