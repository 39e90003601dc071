"""How often a random healthy delivery chain is scored right, live on a scripted clock.

Run as `python -m benchmarks.chains [CASES] [SEED] [FILE...]`, with RRVQM_TEST_VIDEO set to the
folder of reference video, or with files of your own. Otherwise a generated scene is used.
"""

import os
import sys
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, cycle, islice
from pathlib import Path

import numpy as np

from benchmarks.ladder import scaled
from rr_cli.demo.encoder import studio_420
from rrvqm.geometry import VideoFormat
from rrvqm.picture import Picture
from tests.support.chain_trials import judge, play
from tests.support.chains import Chain, random_chain
from tests.support.video import pictures

_FOOTAGE = "highway.mp4", "flower.264", "cups.mp4", "carpark.mp4"
_SIZES = (640, 360), (512, 288), (480, 384)
_LENGTH_S, _MOST_FRAMES = 8, 400
_MOVING_LEVELS, _MOVING_SHARE = 16, 0.02
"""Footage has motion and detail if this share of its pixels change by this much in a fifth of a
second, in at least half of its length."""


@lru_cache(maxsize=1)
def _footage(path: Path | None, size: tuple[int, int]) -> list[Picture]:
    if path is None:
        return pictures(_MOST_FRAMES, *size, seed=size[0])
    return [studio_420(each) for each in scaled(path, VideoFormat(*size, (25, 1)), _MOST_FRAMES)]


def case(number: int, seed: int, paths: Sequence[Path | None]) -> tuple[str, Chain]:
    """A case's footage and size depend on its number alone."""
    path, size = paths[number % len(paths)], _SIZES[number // len(paths) % len(_SIZES)]
    clip, rng = _footage(path, size), np.random.default_rng([seed, number])

    def footage_for(fps: float) -> list[Picture]:
        # Footage that is too short is played backwards from its end.
        count = round(_LENGTH_S * fps)
        start = rng.integers(max(len(clip) - count, 0) + 1)
        return list(islice(cycle(chain(clip, clip[-2:0:-1])), start, start + count))

    return path.stem if path else "generated", random_chain(footage_for, rng)


def moves(made: Chain) -> bool:
    crop, step = made.framing.crop, round(made.scan.footage_fps / 5)
    lumas = [
        p.y[crop.top : crop.bottom : 4, crop.left : crop.right : 4] for p in made.footage[::step]
    ]
    changes = np.abs(np.diff(np.array(lumas, np.int16), axis=0)) > _MOVING_LEVELS
    return bool(np.median(changes.mean(axis=(1, 2))) > _MOVING_SHARE)


def sources(files: Sequence[str] = ()) -> list[Path | None]:
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    real = [Path(folder) / "sources" / name for name in _FOOTAGE] if folder else []
    return [Path(each) for each in files] or [*real, None]


def run(numbers: Iterable[int], seed: int, paths: Sequence[Path | None]) -> None:
    trials = []
    for number in sorted(numbers, key=lambda n: n % (len(paths) * len(_SIZES))):
        name, made = case(number, seed, paths)
        trial = judge(made, play(made))
        trials.append((moves(made), trial))
        if trial.faults or trial.confident_faults:
            overlay = made.overlay[1] if made.overlay else "no overlay"
            print(
                f"{number}: {name}{'' if trials[-1][0] else ' (little motion)'}, {made.scan}, "
                f"CRF {made.crf}, {overlay}: {'; '.join(trial.faults)}"
                + "".join(f"; CONFIDENT: {fault}" for fault in trial.confident_faults[:2]),
                flush=True,
            )
    for title, has_motion in ("With motion and detail", True), ("Without", False):
        own = [trial for moving, trial in trials if moving == has_motion]
        right = [trial for trial in own if not (trial.faults or trial.confident_faults)]
        wrong = sum(bool(trial.confident_faults) for trial in own)
        certain = sum(trial.became_certain for trial in own)
        print(f"{title}: {len(right)} of {len(own)} right, {wrong} confidently wrong")
        print(f"  {certain} had a score that was not marked uncertain")
        for name in ("edge_pixels", "vqm_error", "first_score_s") if right else ():
            values = np.abs([getattr(trial, name) for trial in own if trial.first_score_s])
            median, high, most = np.percentile(values, [50, 95, 100])
            print(f"  {name}: median {median:.3f}, 95% {high:.3f}, most {most:.3f}")


def main(cases: int = 240, seed: int = 0, files: Sequence[str] = ()) -> None:
    run(range(cases), seed, sources(files))


if __name__ == "__main__":
    numbers = [int(each) for each in sys.argv[1:3]]
    main(*numbers, files=sys.argv[3:])
