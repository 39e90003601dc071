"""Fails a CI job if an encode has lost too much quality.

    python examples/gate_encode.py master.mov encode.mp4 --max-vqm 0.3

Exits 0 if the encode passes, 3 if it does not, and 1 if it could not be scored.
"""

import argparse
import sys

import rrvqm

MAX_UNSCORED_S = 0.5
"""Only whole slices of 0.2 s are scored, so a little is left out of even a complete encode."""


def faults(result: rrvqm.Comparison, max_vqm: float) -> list[str]:
    # A good average can hide a few bad seconds, so the worst rolling score must pass too.
    worst = max([result.vqm, *(score.vqm for score in result.timeline)])
    found = [f"VQM reaches {worst:.3f}, above {max_vqm}"] if worst > max_vqm else []
    found += [f"{event.type} at {event.start:.1f} s" for event in result.events]
    # The score covers only what both videos have, so an encode that was cut short can score well.
    found += [
        f"{part.seconds:.1f} s of the {part.input} video was not scored: {part.reason}"
        for part in result.unscored
        if part.seconds > MAX_UNSCORED_S
    ]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description="Check an encode against its master.")
    parser.add_argument("master")
    parser.add_argument("encode")
    parser.add_argument("--max-vqm", type=float, default=0.3)
    args = parser.parse_args()

    try:
        result = rrvqm.compare(args.master, args.encode)
    except rrvqm.RrvqmError as error:
        print(f"cannot score the encode: {error}", file=sys.stderr)
        return 1

    print(f"VQM {result.vqm:.3f} ({result.rating})")
    found = faults(result, args.max_vqm)
    for fault in found:
        print(f"FAIL: {fault}")
    return 3 if found else 0


if __name__ == "__main__":
    sys.exit(main())
