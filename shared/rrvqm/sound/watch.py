"""Watches one receiver's sound: it gives each score its `audio`, and raises the events."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from msgspec import Struct, field

from rrvqm.detection.event_log import EventLog
from rrvqm.picture import MAX_LATE_S
from rrvqm.schema import Audio
from rrvqm.sound.dropouts import DropoutDetector, Reporter, Surroundings
from rrvqm.sound.history import PictureTiming, Proof, SoundHistory, cells
from rrvqm.sound.matching import NEAR_CELLS
from rrvqm.sound.status import SoundStatus
from rrvqm.sound.window import (
    FAR_CELLS,
    MIN_WINDOW_CELLS,
    OTHER_SOUND,
    TOO_LITTLE,
    WINDOW_CELLS,
    WindowFinding,
    measure_window,
)
from rrvqm.wire.messages import PackedSound

# --- When a receiver has other sound than its source ---

_WINDOWS_TO_BEGIN = 5
"""This many windows must hold other sound. After a step of the offset,
up to four hold a mixture that fits at no lag."""
_WINDOWS_TO_END = 3
"""Other sound can resemble the source's for a moment, and windows overlap."""
_CONTRARY_WINDOW_COST = 2
"""A window that shows the opposite takes back this many, and not all, since it may be chance."""
_WINDOWS_IN_SHORT_RUN = 2
"""This many are enough in a run that ends without any having matched."""
_MAX_UNCLEAR_WINDOWS = 3
"""After this many windows in a row that show nothing, the count starts again."""
_BEGIN_AGE_S, _END_AGE_S = 2.0, 3.5
"""About this much of a window holds other sound when it first fails to match, and this much holds
the right sound when it first matches again."""


class MismatchDetector(Struct):
    streak: int = 0
    """How many windows have spoken against the present state."""
    unclear: int = 0
    since_s: float = 0.0
    """When the change that they show came about."""

    def observe(
        self, is_same: bool | None, end_s: float, began_s: float | None, event_log: EventLog
    ) -> None:
        """Takes each window. `began_s` is when the sound began, if that is within the window."""
        is_open = "audio_mismatch" in event_log.open
        self.unclear = self.unclear + 1 if is_same is None else 0
        if self.unclear >= _MAX_UNCLEAR_WINDOWS:
            self.streak = 0
        elif is_same is (not is_open):
            self.streak = max(self.streak - _CONTRARY_WINDOW_COST, 0)
        if is_same is not is_open:
            return
        if not self.streak:
            age_s = _END_AGE_S if is_open else _BEGIN_AGE_S
            self.since_s = end_s - age_s if began_s is None else began_s
        self.streak += 1
        if self.streak >= (_WINDOWS_TO_END if is_open else _WINDOWS_TO_BEGIN):
            self.streak = 0
            if is_open:
                event_log.end("audio_mismatch", self.since_s)
            else:
                event_log.begin("audio_mismatch", self.since_s, OTHER_SOUND)

    def end_unmatched_run(self, event_log: EventLog) -> None:
        if self.streak >= _WINDOWS_IN_SHORT_RUN:
            self.streak = 0
            event_log.begin("audio_mismatch", self.since_s, OTHER_SOUND)


# --- The watch ---

_KEPT_S = 60.0
"""The receiver's sound is kept for longer than its frames can wait for the source's."""
_STEP_CELLS = cells(1.0)
"""A window is measured this often, as a score is."""
_MAX_WAIT_CELLS = cells(MAX_LATE_S + 1)
"""Sound that is further behind its picture than this is not waited for."""
_MAX_SOURCE_WAIT_CELLS = cells(MAX_LATE_S + 4)
"""A source that has had no sound under this much matched video has none, or does not measure it."""
_MAX_BACKLOG_CELLS = cells(20.0)
"""No more than this is measured in one step, which bounds its work."""


class SoundState(Struct):
    """What a session stores. The envelopes are not in it, so a new session has to fill a window."""

    has_had_sound: bool = False
    """This outlives the agent's run, so that a restart in an outage does not end the outage."""
    lag: int | None = None
    """The lag at which the sound last fitted."""
    gain_db: float = 0.0
    dropouts: DropoutDetector = field(default_factory=DropoutDetector)
    mismatch: MismatchDetector = field(default_factory=MismatchDetector)

    @classmethod
    def starting(cls, has_had_sound: bool) -> "SoundState":
        return cls(has_had_sound, dropouts=DropoutDetector(is_first_run=not has_had_sound))


class SoundWatch:
    """Give it the receiver's sound and its matched pictures as they come, and call `step`."""

    def __init__(self, state: SoundState, event_log: EventLog, max_delay_s: float) -> None:
        self.audio: Audio | None = None
        """For the next score."""
        self.on_window: Callable[[WindowFinding], None] = lambda found: None
        self._state, self._event_log, self._max_delay = state, event_log, cells(max_delay_s)
        self._received, self._timing = SoundHistory(_KEPT_S), PictureTiming()
        self._lateness_s = 0.0
        self._measured = self._judged = 0
        """The cells up to which the last window was measured, and the silences were judged."""
        self._is_matched = self._is_unmeasured = False

    @property
    def status(self) -> SoundStatus:
        state, received = self._state, self._received
        if self._is_unmeasured:
            return SoundStatus()
        scanned = None if received.is_empty else state.dropouts.scanned
        until_s = None if scanned is None else self._reporter.time_s(scanned)
        return SoundStatus.of(
            self._event_log, state.has_had_sound, until_s, state.dropouts.is_whole, self._is_matched
        )

    def add_sound(self, runs: Iterable[PackedSound], lateness_s: float | None) -> None:
        """`lateness_s` is how long after its timestamp the latest frame came, if there is one."""
        self._received.add(runs)
        self._state.has_had_sound |= self._received.has_had_sound
        self._lateness_s = self._lateness_s if lateness_s is None else lateness_s

    def add_pictures(
        self,
        span_s: tuple[float, float],
        mapping: object,
        speed: float,
        origin_s: float,
        proof: Proof,
    ) -> None:
        """See `PictureTiming.add`."""
        self._timing.add(span_s, mapping, speed, origin_s)
        self._timing.proof = proof

    def restart(self) -> None:
        """Forgets the pictures so far, because they are of another run of the source."""
        self._timing, self.audio, self._is_matched = PictureTiming(), None, False
        self._state.dropouts.waiting.clear()

    def step(self, source: SoundHistory, source_has_ended: bool, is_last: bool = False) -> None:
        """With `is_last`, everything is judged now, since no more of the receiver will come."""
        state, received = self._state, self._received
        has_both = not (source.is_empty or self._timing.is_empty)
        is_due = received.end - (state.dropouts.scanned or 0) >= _STEP_CELLS or is_last
        if is_due and not received.is_empty:
            around = self._surroundings(source) if has_both else None
            state.dropouts.scan(received, around, self._reporter)
        # A source's agent that measures sound has sent some by now, if only silence.
        is_overdue = self._timing.end - self._timing.first > _MAX_SOURCE_WAIT_CELLS
        is_source_off = source.is_empty and (is_overdue or self._is_unmeasured)
        self._is_unmeasured = is_source_off or bool(source.undecodable or received.undecodable)
        if self._is_unmeasured or (is_overdue and not source.has_had_sound):
            self._end_events(only_missing=not self._is_unmeasured)
        if source.undecodable:
            self._skip(f"the source's sound ({source.undecodable}) cannot be decoded")
        elif has_both and source.has_had_sound and received.undecodable:
            self._skip(f"the receiver's sound ({received.undecodable}) cannot be decoded")
        elif has_both and source.has_had_sound:
            self._compare(source, self._ready_until(source, source_has_ended or is_last), is_last)

    def _skip(self, reason: str) -> None:
        self.audio, self._is_matched = Audio(reason=reason), False
        if self._timing.end - self._measured >= _STEP_CELLS:
            self._measured = self._timing.end
            self.on_window(WindowFinding(self.audio))

    def _end_events(self, only_missing: bool) -> None:
        for key, event in list(self._event_log.open.items()):
            is_of_sound = event.type in ("audio_lost", "audio_mismatch")
            if event.never_had_sound if only_missing else is_of_sound:
                self._event_log.end(key, self._reporter.time_s(self._received.end))

    def _compare(self, source: SoundHistory, until: int, is_last: bool) -> None:
        received = self._received
        if self.audio is None and not self._measured:
            self.audio = Audio(reason=TOO_LITTLE)
        is_stale = self._measured < max(self._timing.first, self._timing.end - _MAX_WAIT_CELLS)
        if is_stale and self.audio is not None:
            self.audio = Audio(reason=TOO_LITTLE)
        if received.is_empty:
            return
        earliest = max(
            self._timing.first_with(received) + MIN_WINDOW_CELLS, until - _MAX_BACKLOG_CELLS
        )
        for end in range(max(self._measured + _STEP_CELLS, earliest), until + 1, _STEP_CELLS):
            self._measure(source, end)
        if is_last and until > self._measured:
            self._measure(source, until)
        if is_last and self._state.lag is None:
            self._state.mismatch.end_unmatched_run(self._event_log)
        if until - self._judged >= _STEP_CELLS or is_last:
            self._judged = until
            self._state.dropouts.judge(self._surroundings(source), until, is_last, self._reporter)

    @property
    def _reporter(self) -> Reporter:
        return Reporter(self._event_log, self._lateness_s, self._state.has_had_sound)

    def _ready_until(self, source: SoundHistory, is_complete: bool) -> int:
        """The receiver's cell up to which there are pictures, and sound from both ends."""
        until = min(self._timing.end, self._received.end)
        if is_complete:
            return until
        missing = round(self._timing.source_cell(until)) - source.end
        return until - min(max(missing, 0), _MAX_WAIT_CELLS)

    def _surroundings(self, source: SoundHistory) -> Surroundings:
        state = self._state
        is_adrift = self._timing.proof is Proof.NONE and state.lag is None
        reach = max(self._max_delay, NEAR_CELLS) if is_adrift else NEAR_CELLS
        is_doubted = state.mismatch.streak > 0 and "audio_mismatch" not in self._event_log.open
        return Surroundings(
            self._received, source, self._timing, state.lag or 0, reach, state.gain_db, is_doubted
        )

    def _measure(self, source: SoundHistory, end: int) -> None:
        state, timing = self._state, self._timing
        reach = max(FAR_CELLS, self._max_delay if timing.proof is Proof.NONE else 0)
        found = measure_window(self._received, source, timing, end, reach, state.lag or 0)
        # Under a lock on a still scene, the sound may be from before the source was watched.
        may_predate = (
            timing.proof is Proof.NONE and source.end - source.first < reach + WINDOW_CELLS
        )
        if found.is_same is False and (may_predate or state.dropouts.has_lost(self._event_log)):
            found = replace(found, is_same=None)
        to, first = self._reporter, timing.first_with(self._received)
        began_s = to.time_s(first) if end - first < WINDOW_CELLS else None
        state.mismatch.observe(found.is_same, to.time_s(end), began_s, self._event_log)
        if "audio_mismatch" in self._event_log.open and found.audio is not None:
            # Other sound fits at some lag now and then.
            found = WindowFinding(Audio(reason=OTHER_SOUND))
        self._measured, self.audio, self._is_matched = end, found.audio, found.is_same is True
        state.lag = state.lag if found.lag is None else found.lag
        if found.audio is not None and found.audio.loudness_change_db is not None:
            state.gain_db = found.audio.loudness_change_db
        self.on_window(found)
