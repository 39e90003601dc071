"""Fails a CI job if an encode has lost too much quality, has a fault, or is cut short.

    python examples/gate_encode.py master.mov encode.mp4 --max-vqm 0.3 --allow overlay

Exits 0 if the encode passes, 3 if it does not, and 1 if it could not be scored.
"""

import argparse
import sys

import rrvqm


def main() -> int:
    parser = argparse.ArgumentParser(description="Check an encode against its master.")
    parser.add_argument("master")
    parser.add_argument("encode")
    parser.add_argument("--max-vqm", type=float, default=0.3)
    parser.add_argument("--allow", action="append", default=[])
    args = parser.parse_args()

    try:
        gate = rrvqm.Gate(fail_above=args.max_vqm, allow=args.allow)
        result = rrvqm.compare(args.master, args.encode)
    except rrvqm.RrvqmError as error:
        print(f"cannot score the encode: {error}", file=sys.stderr)
        return 1

    print(f"VQM {result.vqm:.3f} ({result.rating})")
    failures = gate.failures(result)
    for failure in failures:
        print(f"FAIL: {failure}")
    return 3 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
