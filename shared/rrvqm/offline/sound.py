"""The sound of a comparison: over all its windows, and of frames that no session pairs."""

from collections import Counter
from statistics import median_low

import numpy as np

from rrvqm.detection.event_log import EventLog
from rrvqm.offline.loopback import MAX_DELAY_S
from rrvqm.picture import Frame
from rrvqm.schema import Audio, Event
from rrvqm.sound.dropouts import SourceSoundDetector
from rrvqm.sound.envelope import EnvelopeMaker
from rrvqm.sound.history import Levels, Proof, SoundHistory
from rrvqm.sound.watch import SoundState, SoundWatch
from rrvqm.sound.window import TOO_LITTLE, WindowFinding, loudness_change_db

_STEP_S = 0.5
"""The sound is looked at this often, which is twice for each window that is measured."""
_SAME_LEAD_DECIMALS = 3
"""The two videos' timestamps keep their distance if it is the same to the millisecond."""


class UnalignedSound:
    """The user has said that frames of the same number are the same, so the delay is exact."""

    def __init__(self) -> None:
        self._events, self._source_events = EventLog(), EventLog()
        self.watch = SoundWatch(SoundState(), self._events, MAX_DELAY_S)
        self._makers = EnvelopeMaker(), EnvelopeMaker()
        self._source, self._detector = SoundHistory(2 * MAX_DELAY_S), SourceSoundDetector()
        self._ends_s = 0.0, 0.0
        self._due_s = 0.0
        self._has_track = False

    def push(self, reference: Frame, processed: Frame) -> None:
        if reference.sound is None or processed.sound is None:
            return
        # Nothing is judged without the reference's sound, and its kernels take time to load.
        self._has_track |= reference.sound.has_track
        if not self._has_track:
            return
        self._makers[0].push(reference, reference.time_s)
        self._makers[1].push(processed, processed.time_s)
        period_s, lead_s = 1 / float(reference.fps), reference.time_s - processed.time_s
        self._ends_s = reference.time_s + period_s, processed.time_s + period_s
        span_s = processed.time_s, self._ends_s[1]
        self.watch.add_pictures(
            span_s, round(lead_s, _SAME_LEAD_DECIMALS), 1.0, lead_s, Proof.EXACT
        )
        if processed.time_s >= self._due_s:
            self._due_s = processed.time_s + _STEP_S
            self._step(is_last=False)

    def finish(self) -> tuple[list[Event], list[Event]]:
        """Returns the events of the processed video, and those of the reference."""
        self._step(is_last=True)
        self._source_events.end_all(self._ends_s[0])
        self._events.end_all(self._ends_s[1])
        return self._events.take(), self._source_events.take()

    def _step(self, is_last: bool) -> None:
        self._source.add(runs := self._makers[0].take())
        for run in runs:
            self._detector.observe(run, 0.0, self._source_events)
        self.watch.add_sound(self._makers[1].take(), 0.0)
        self.watch.step(self._source, False, is_last)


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
