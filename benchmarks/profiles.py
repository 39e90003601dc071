"""What each profile sends, and how far its score is from the exact one, on real video.

Run as `python -m benchmarks.profiles`, with RRVQM_TEST_VIDEO naming the folder of reference video.
"""

import json
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path

import numpy as np

from benchmarks.ladder import print_table
from rrvqm.geometry import VideoFormat
from rrvqm.media import Recording
from rrvqm.model.codec import SliceCodec
from rrvqm.model.pooling import SliceValues, pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.picture import Picture
from rrvqm.wire.spec import calibration_bps, without_reserve

BUDGETS_BPS = (500_000, 128_000)
SEEDS = range(10)


@dataclass
class Trial:
    """One spec, run over one pair of videos."""

    codec: SliceCodec
    values: list[SliceValues] = field(default_factory=list)
    largest_end_bytes: int = 0

    def add(self, pairs: list[tuple[Picture, Picture]], before: tuple[Picture, ...] | None) -> None:
        index = len(self.values)
        payloads = [
            self.codec.extract(index, [pair[end] for pair in pairs], before and before[end])
            for end in (0, 1)
        ]
        self.largest_end_bytes += max(map(len, payloads))
        features = (self.codec.decode(index, payload) for payload in payloads)
        self.values.append(self.codec.compare(*features, None))

    @property
    def bps(self) -> float:
        """The bit rate of the end that sends more, including the allowance for calibration."""
        fps = self.codec.spec.format.fps
        seconds = len(self.values) * self.codec.slice_frames / fps
        return float(self.largest_end_bytes * 8 / seconds) + calibration_bps(fps)


def specs(video: VideoFormat) -> Iterator[FeatureSpec]:
    yield FeatureSpec(video, "exact")
    yield FeatureSpec(video, "full")
    for budget_bps in BUDGETS_BPS:
        for seed in SEEDS:
            yield FeatureSpec(video, "compact", seed, without_reserve(budget_bps, video.fps))


def run_trials(reference: Path, processed: Path) -> list[Trial]:
    with Recording(str(reference)) as source, Recording(str(processed)) as received:
        frames = zip(source.frames(), received.frames(), strict=False)
        first = next(frames)
        rate = first[0].fps.as_integer_ratio()
        video = VideoFormat(first[0].picture.width, first[0].picture.height, rate)
        trials = [Trial(SliceCodec(spec)) for spec in specs(video)]
        pairs = ((a.picture, b.picture) for a, b in chain([first], frames))
        length, before = trials[0].codec.slice_frames, None
        while len(piece := list(islice(pairs, length))) == length:
            for trial in trials:
                trial.add(piece, before)
            before = piece[-1]
    return trials


def main() -> None:
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    if not folder:
        sys.exit("RRVQM_TEST_VIDEO does not name the folder of reference video")
    rows, samples = [], []
    for case in json.loads(Path(folder, "expected.json").read_text())["model"]:
        trials = run_trials(Path(folder, case["reference"]), Path(folder, case["processed"]))
        exact, full, *compact = (pool(trial.values) for trial in trials)
        found = [
            (abs(quality.vqm - exact.vqm), quality.vqm_error, trial.bps)
            for quality, trial in zip(compact, trials[2:], strict=True)
        ]
        samples.append(np.reshape(found, (len(BUDGETS_BPS), len(SEEDS), 3)))
        video = trials[0].codec.spec.format
        raw_bps = video.width * video.height * 16 * float(video.fps)
        rows.append(
            [
                f"{case['name']}, {video}",
                f"{exact.vqm:.4f}",
                f"{abs(exact.vqm - case['vqm']):.6f}",
                f"{abs(full.vqm - exact.vqm):.4f}",
                f"{trials[1].bps / 1e6:.2f} ({trials[1].bps / raw_bps:.2%})",
                *(f"{gaps.mean():.3f} / {gaps.max():.3f}" for gaps in samples[-1][..., 0]),
            ]
        )
    budgets = [f"compact {bps // 1000}k" for bps in BUDGETS_BPS]
    heading = ["Case", "VQM", "exact against NTIA", "full gap", "full Mb/s (of 8-bit 4:2:2)"]
    print_table([*heading, *(f"{name} gap, mean / worst" for name in budgets)], rows)

    summary = []
    for name, results in zip(budgets, np.concatenate(samples, axis=1), strict=True):
        gaps, errors, bps = results.T
        figures = (f"{figure:.4f}" for figure in (gaps.mean(), gaps.max(), errors.mean()))
        summary.append(
            [name, f"{bps.max() / 1000:.1f}", *figures, f"{np.mean(gaps <= errors):.0%}"]
        )
    heading = ["Most kb/s", "Mean gap", "Worst gap", "Mean vqm_error", "Covered"]
    print_table([f"{len(rows)} cases, {len(SEEDS)} seeds", *heading], summary)


if __name__ == "__main__":
    main()
