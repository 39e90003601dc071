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
_MAP_WEIGHTS = (1 - _HEAT_MAP_DECAY) * _HEAT_MAP_DECAY ** np.arange(15, -1, -1, dtype=np.float32)
"""The share in it of each of the last 16 slices, oldest first."""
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
        self._heat_map: Floats | None = None
        self._new_maps: list[bytes] = []
        """The damage maps that are not in the heat map yet. Adding several at once costs less."""

    @property
    def damage(self) -> bytes:
        """The heat map of the last second or two; see `SliceValues.damage`."""
        self._add_new_maps()
        return b"" if self._heat_map is None else np.rint(self._heat_map).astype(np.uint8).tobytes()

    def add(
        self,
        scored: ScoredSlice,
        spec: FeatureSpec,
        source_run: str,
        calibration: Callable[[], Calibration],
        audio: Audio | None = None,
    ) -> Score | None:
        """Returns a score if one is due. Only then is the slice's `calibration` asked for."""
        self._new_maps.append(scored.values.damage)
        if len(self._new_maps) == len(_MAP_WEIGHTS):
            self._add_new_maps()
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

    def _add_new_maps(self) -> None:
        if count := len(self._new_maps):
            maps = np.frombuffer(b"".join(self._new_maps), np.uint8).reshape(count, -1)
            before = maps[0].astype(np.float32) if self._heat_map is None else self._heat_map
            self._heat_map = before + _MAP_WEIGHTS[-count:] @ (maps - before)
            self._new_maps.clear()
