"""The sound of a whole comparison, from its windows."""

from collections import Counter
from statistics import median_low

import numpy as np

from rrvqm.detection.sound.history import Levels
from rrvqm.detection.sound.loudness import loudness_change_db
from rrvqm.detection.sound.window import TOO_LITTLE, WindowFinding
from rrvqm.results import Audio


class OverallSound:
    def __init__(self) -> None:
        self._offsets_ms: list[float] = []
        self._reasons: Counter[str] = Counter()
        self._loudness: list[Levels] = []
        self._next_block = 0

    def add(self, found: WindowFinding) -> None:
        if found.audio is None:
            return
        if found.audio.offset_ms is not None:
            self._offsets_ms.append(found.audio.offset_ms)
        self._reasons[found.audio.reason] += 1
        if len(found.blocks):
            self._loudness.append(found.loudness[found.blocks >= self._next_block])
            self._next_block = int(found.blocks[-1]) + 1

    @property
    def audio(self) -> Audio | None:
        """The median offset, and the change in the loudness of all that was the source's sound."""
        if not self._reasons:
            return None
        change_db = loudness_change_db(np.vstack(self._loudness)) if self._loudness else None
        if self._offsets_ms:
            return Audio(median_low(self._offsets_ms), change_db)
        reasons = (reason for reason, _ in self._reasons.most_common() if reason != TOO_LITTLE)
        return Audio(None, change_db, next(reasons, TOO_LITTLE))
