"""`make bench`: every figure of docs/measurements.md, with its peers in the same run.

Name sections to run only those: `make bench ARGS="speed agents"`.
"""

import importlib
import os
import sys

SECTIONS = "speed", "features", "agents", "profiles", "load"
ON_REQUEST = (
    "calibration",
    "alarms",
    "chains",
    "programme",
    "parametric",
    "mpqm",
    "stills",
    "incidents",
    "sound",
    "receiver_scoring",
    "head_end",
    "cold_start",
)
_NEED_FOOTAGE = {"profiles", "alarms", "parametric", "mpqm"}


def main(names):
    if unknown := set(names) - {*SECTIONS, *ON_REQUEST}:
        sys.exit(
            f"no such section: {', '.join(unknown)}; there are {', '.join(SECTIONS + ON_REQUEST)}"
        )
    for name in names or SECTIONS:
        print(f"\n## {name}\n", flush=True)
        if name in _NEED_FOOTAGE and not os.environ.get("RRVQM_TEST_VIDEO"):
            print("Skipped: RRVQM_TEST_VIDEO does not name the folder of reference video.")
        else:
            importlib.import_module(f"benchmarks.{name}").main()
        sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
