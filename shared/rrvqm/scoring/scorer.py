"""Turns measured slices into rolling scores, live and in `compare`."""

from collections.abc import Callable

import numpy as np
from msgspec.structs import replace

from rrvqm.model.spec import FeatureSpec
from rrvqm.results import Audio, Calibration, Score
from rrvqm.scoring.loss import LossTracker
from rrvqm.scoring.window import ScoredSlice, Window, score_of
from rrvqm.wire.payloads import Floats

_HEAT_MAP_DECAY = 0.85
"""The share of the heat map that each slice keeps, so that it shows the last second or two."""
_MIN_SCORE_INTERVAL_S = 0.002
"""The times of scores rise by at least this much, since history is keyed by the millisecond."""


class Scorer:
    def __init__(
        self,
        window_s: float,
        window: Window | None = None,
        latest_s: float = 0.0,
        loss: LossTracker | None = None,
    ) -> None:
        """The caller tells `loss` of corrupt packets before it adds the slices that they hit."""
        self._loss = loss or LossTracker()
        self.window = window or Window()
        self.latest_s = latest_s
        """The time of the last score."""
        self._window_s = window_s
        self._damage: Floats | None = None

    @property
    def damage(self) -> bytes:
        """The heat map of the last second or two; see `SliceValues.damage`."""
        return b"" if self._damage is None else np.rint(self._damage).astype(np.uint8).tobytes()

    def add(
        self,
        scored: ScoredSlice,
        spec: FeatureSpec,
        source_run: str,
        calibration: Callable[[], Calibration],
        audio: Audio | None = None,
    ) -> Score | None:
        """Returns a score if one is due. Only then is the slice's `calibration` asked for."""
        damage = np.frombuffer(scored.values.damage, np.uint8).astype(np.float32)
        before = damage if self._damage is None else self._damage
        self._damage = damage + _HEAT_MAP_DECAY * (before - damage)
        loss = self._loss.judge(scored.values, scored.seen_s)
        without_map = replace(scored, values=replace(scored.values, damage=b""), loss=loss)
        if not self.window.add(without_map, spec, self._window_s):
            return None
        score = score_of(self.window.slices, spec, source_run, calibration())
        self.latest_s = max(score.time, self.latest_s + _MIN_SCORE_INTERVAL_S)
        return replace(score, time=self.latest_s, audio=audio)

    def restart(self) -> None:
        """Empties the window, because its slices were misaligned or are of another source run."""
        self.window = Window()
