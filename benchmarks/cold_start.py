"""The CPU time that each role takes to prepare its kernels, with an empty cache and a full one.

Run as `python -m benchmarks.cold_start`.
"""

import os
import subprocess
import sys
import tempfile

from benchmarks.ladder import print_table

ROLES = {
    "Source, `compact`": "warm_up_agent('source', 'compact')",
    "Source, `full`": "warm_up_agent('source', 'full')",
    "Destination": "warm_up_agent('destination')",
    "Destination, `--scoring receiver`": "warm_up_agent('destination', scoring=True)",
    "Server": "warm_up_server()",
}
PROGRAM = "import time; from rrvqm.warm_up import *; {}; print(time.process_time())"


def cpu_s(call, folder):
    caches = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"], folder)
    command = [sys.executable, "-c", PROGRAM.format(call)]
    return float(subprocess.check_output(command, env=os.environ | caches))


def main():
    rows = []
    for name, call in ROLES.items():
        with tempfile.TemporaryDirectory() as folder:
            rows.append([name, f"{cpu_s(call, folder):.1f}", f"{cpu_s(call, folder):.1f}"])
    print_table(["Role", "First start, s", "Later starts, s"], rows)


if __name__ == "__main__":
    main()
