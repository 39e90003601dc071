"""Mixed programme over real delivery chains, through the live path on a scripted clock.

Run as `python -m benchmarks.programme`, with RRVQM_TEST_VIDEO set to add real footage. It counts
the events and wrong scores of healthy receivers. With `--faults`, it counts the faults found.
The programme is made, encoded and watched one span at a time, each by a new receiver.
"""

import argparse
import gc
import os
import sys
from collections import defaultdict
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from benchmarks.ladder import print_table
from tests.support.chain_faults import FAULTS, fault_trial
from tests.support.mixed_programme import MixedProgramme, load_footage
from tests.support.named_chains import CHAINS, DELAY_S, chain_of, footage_fps, watch

SPAN_S = 36
_FAULT_SPAN_S = 20
_VQM_TOLERANCE = {"compact": 0.04, "full": 0.03}
_DELAY_TOLERANCE_FRAMES = 1.5
"""A rate converter shows a frame up to one frame early or late."""


@dataclass(frozen=True)
class Span:
    """What a healthy receiver reported."""

    events: list
    coverages: list
    """One for each score."""
    checked: int
    wrong: list
    """A line for each confident score whose VQM or delay is wrong."""
    shots: list


def healthy_span(name, rng, clips=(), length_s=SPAN_S, profile="compact"):
    programme = MixedProgramme(footage_fps(name), rng, clips).fill(length_s)
    chain = chain_of(name, programme.pictures, rng)
    live = watch(chain, chain.received_frames(DELAY_S), profile)
    confident = [score for score in live.scores if not score.calibration.uncertain]
    # The true VQM is costly, so it is worked out for the likeliest to be wrong, and one other.
    checked = confident and [max(confident, key=lambda s: s.vqm), rng.choice(confident)]
    wrong = []
    for score in checked:
        truth = chain.true_vqm(score.source_frames, score.calibration.valid_region)
        if abs(score.vqm - truth) > _VQM_TOLERANCE[profile]:
            frames = f"frames {score.source_frames}, coverage {score.coverage:.2f}"
            wrong.append(f"VQM {score.vqm:.3f} for {truth:.3f}: {frames}")
    for score in () if chain.scan.sped_up else confident:
        delay_s = score.calibration.delay_s
        if abs(delay_s - DELAY_S) * chain.scan.source_fps > _DELAY_TOLERANCE_FRAMES:
            wrong.append(f"delay {delay_s:.3f} s for {DELAY_S} s: frames {score.source_frames}")
    events = [event for event in live.events if not (chain.overlay and event.type == "overlay")]
    coverages = [score.coverage for score in live.scores]
    return Span(events, coverages, len(checked), wrong, programme.shots)


def _healthy(spans, clips, length_s, profile):
    results = defaultdict(list)
    for label, name, rng in spans:
        span = healthy_span(name, rng, clips, length_s, profile)
        for key in name, "all":
            results[key].append(span)
        if span.events or span.wrong:
            print(label, *span.events, *span.wrong[:4], span.shots, sep="\n  ", file=sys.stderr)
    rows = []
    for name, each in sorted(results.items(), key=lambda item: item[0] == "all"):
        coverages = [coverage for span in each for coverage in span.coverages]
        rows.append(
            [
                name,
                f"{len(each) * length_s / 60:.1f}",
                sum(len(span.events) for span in each),
                len(coverages),
                f"{np.mean(coverages or 0):.3f}",
                sum(span.checked for span in each),
                sum(len(span.wrong) for span in each),
            ]
        )
    columns = "Minutes", "Events", "Scores", "Mean coverage", "VQM checked", "Wrong scores"
    print_table(["Chain", *columns], rows)


def _faulty(spans, clips, profile):
    results = defaultdict(lambda: defaultdict(list))
    for label, name, rng in spans:
        for fault, problem in fault_trial(name, rng, clips, profile).items():
            for key in name, "all":
                results[key][fault].append(problem is None)
            if problem:
                print(f"{label}, {fault}: {problem}", file=sys.stderr)
    rows = [
        [name, *(f"{sum(found[fault])} of {len(found[fault])}" for fault in FAULTS)]
        for name, found in sorted(results.items(), key=lambda item: item[0] == "all")
    ]
    print_table(["Chain", *(f"{fault.capitalize()} found" for fault in FAULTS)], rows)


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="of programme, over all chains")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--chains", nargs="+", choices=CHAINS, default=list(CHAINS), metavar="NAME")
    parser.add_argument("--span", type=float, default=SPAN_S, help="seconds for each receiver")
    parser.add_argument("--profile", choices=_VQM_TOLERANCE, default="compact")
    parser.add_argument("--faults", action="store_true", help=f"put in {', '.join(FAULTS)}")
    options = parser.parse_args(arguments)
    length_s = len(FAULTS) * _FAULT_SPAN_S if options.faults else options.span
    names = islice(cycle(options.chains), max(round(options.minutes * 60 / length_s), 1))
    spans = (_seeded(name, options.seed, n // len(options.chains)) for n, name in enumerate(names))
    clips = load_footage(os.environ.get("RRVQM_TEST_VIDEO"))
    if options.faults:
        _faulty(spans, clips, options.profile)
    else:
        _healthy(spans, clips, length_s, options.profile)


def _seeded(name, seed, turn):
    """A span does not depend on which other chains are run, so it can be run again alone."""
    # The last span's pictures are large, and too few to set off a collection themselves.
    gc.collect()
    return f"{name}, span {turn}", name, np.random.default_rng([seed, turn, *name.encode()])


if __name__ == "__main__":
    main(sys.argv[1:])
