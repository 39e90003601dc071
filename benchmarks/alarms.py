"""False alarms and missed ones, on real footage through the live path on a scripted clock.

Run as `python -m benchmarks.alarms`, with RRVQM_TEST_VIDEO set.
"""

import sys

import numpy as np

from benchmarks.calibration import has_motion
from benchmarks.ladder import print_table, sources
from rrvqm.media import Recording
from tests.support.impairments import compressed, frames_of
from tests.support.simulation import Simulation

CLEAN_S = 600
TRIALS = 8
_LENGTH_S = 8


def watch(source, shown, fps):
    received = frames_of(shown, fps, start_s=0.7)
    return Simulation(frames_of(source, fps), received, profile="compact").run()


def clean_events(source, coded, fps, seconds):
    loops = -(-round(seconds * fps) // len(source))
    live = watch(source * loops, coded * loops, fps)
    return live.events + live.source_events, min(score.coverage for score in live.scores)


def skip_trial(source, coded, fps, rng):
    """Whether skipping a few frames gave exactly one event, and how far it moved the score."""
    at, count = int(rng.integers(3 * fps, 5 * fps)), int(rng.integers(1, 11))
    clean, live = watch(source, coded, fps), watch(source, coded[:at] + coded[at + count :], fps)
    known = {score.source_frames[1]: score.vqm for score in clean.scores}
    moved = max(abs(s.vqm - known.get(s.source_frames[1], s.vqm)) for s in live.scores)
    return _noted(live.event_types == ["delay_changed"], f"cut {count} at {at}", live.events), moved


def freeze_trial(source, coded, fps, rng):
    """Whether a freeze gave exactly one event, whose length is right to within two frames."""
    at, count = int(rng.integers(3 * fps, 5 * fps)), round(float(fps) * rng.uniform(0.5, 2) + 0.5)
    live = watch(source, coded[:at] + [coded[at - 1]] * count + coded[at + count :], fps)
    lengths = [(event.end - event.start) * fps for event in live.events]
    right = live.event_types == ["freeze"] and abs(lengths[0] - count) <= 2.01
    return _noted(right, f"freeze {count} at {at}", live.events)


def _noted(right, what, events):
    if not right:
        print(f"  {what}: {events}", file=sys.stderr)
    return right


def main(clean_s=CLEAN_S, trials=TRIALS):
    rows = []
    for path in sources():
        print(path.name, file=sys.stderr)
        with Recording(str(path)) as recording:
            frames = list(recording.frames())
        fps, source = frames[0].fps, [frame.scale(640, 360) for frame in frames]
        del frames
        coded = compressed(source, fps, crf=28, gop_size=2 * round(fps))
        events, coverage = clean_events(source, coded, fps, clean_s)
        _noted(not events, "clean", events[:5])
        rng, length = np.random.default_rng(0), round(_LENGTH_S * fps)
        skips, freezes = [], []
        while len(skips) < trials:
            part = slice(start := int(rng.integers(len(source) - length + 1)), start + length)
            # In a still scene there is nothing to see, and nothing to report.
            seconds = (source[part][round(at * fps) :][: round(1.5 * fps)] for at in (3, 4, 5))
            if all(has_motion(second, round(fps)) for second in seconds):
                skips.append(skip_trial(source[part], coded[part], fps, rng))
                freezes.append(freeze_trial(source[part], coded[part], fps, rng))
        found, moved = zip(*skips, strict=True)
        counts = f"{sum(found)} of {trials}", f"{max(moved):.3f}", f"{sum(freezes)} of {trials}"
        rows.append([path.stem, len(events), f"{coverage:g}", *counts])
    clean = f"Events in {clean_s} s clean", "Least coverage"
    print_table(["Footage", *clean, "Cuts found", "VQM moved by", "Freezes timed"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
