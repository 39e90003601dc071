"""Plays a chain through the live path on a scripted clock, and holds the result to its truth."""

from dataclasses import dataclass

import numpy as np

from rrvqm.wire.messages import Pins
from tests.support.simulation import Simulation

DELAY_S = 0.7
MAX_EDGE_PIXELS, MAX_VQM_ERROR, MIN_COVERAGE = 0.5, 0.03, 0.9


@dataclass(frozen=True)
class Trial:
    faults: tuple[str, ...]
    """What is wrong with the last score and the events. It is empty if all is right."""
    confident_faults: tuple[str, ...]
    """What is wrong with any score that was not marked uncertain."""
    first_score_s: float | None = None
    edge_pixels: float = np.nan
    vqm_error: float = np.nan
    became_certain: bool = False


def play(chain, **settings):
    """An overlay is pinned as ignored, as an operator would pin it, unless `pins` are given."""
    settings.setdefault("pins", Pins(ignore=chain.ignored or None))
    return Simulation(chain.source_frames(), chain.received_frames(DELAY_S), **settings).run()


def judge(chain, run):
    faults = [f"event {kind}" for kind in run.event_types if kind != "overlay" or not chain.overlay]
    if not run.scores:
        return Trial((*faults, f"no score: {run.session.diagnosis}"), ())
    last = run.scores[-1]
    confident = [score for score in run.scores if not score.calibration.uncertain]
    wrong = {fault: None for score in confident for fault in _calibration_faults(chain, score)}
    faults += _calibration_faults(chain, last)
    # The true VQM is slow to work out, so only the first confident score and the last are held to
    # it.
    for score in (*confident[:1], last):
        error = score.vqm - chain.true_vqm(score.source_frames, score.calibration.valid_region)
        if abs(error) > MAX_VQM_ERROR:
            faults.append(f"VQM off by {error:+.3f}")
            wrong |= {} if score.calibration.uncertain else {faults[-1]: None}
    faults += [f"coverage {last.coverage:.2f}"] * (last.coverage < MIN_COVERAGE)
    first_s = run.scored_at_s[0] - chain.received_frames(DELAY_S)[0].seen_s
    return Trial(
        tuple(faults), tuple(wrong), first_s, edge_error(chain, last), error, bool(confident)
    )


def edge_error(chain, score):
    return float(np.abs(np.subtract(score.calibration.geometry.edges, chain.geometry.edges)).max())


def _calibration_faults(chain, score):
    scan, delay_s = chain.scan, DELAY_S
    # Between two rates, a frame is shown up to one of the receiver's periods from its time.
    slack_s = 0.01 if scan.fps % scan.source_fps == 0 else 0.9 / scan.source_fps
    if scan.sped_up:
        shown = score.source_frames[1] - chain.skipped
        delay_s -= float(shown / scan.source_fps - shown / scan.fps)
    late_s, edge = score.calibration.delay_s - delay_s, edge_error(chain, score)
    faults = [f"delay off by {late_s:+.3f} s"] * (abs(late_s) > slack_s)
    return faults + [f"edge off by {edge:.2f}"] * (edge > MAX_EDGE_PIXELS)
