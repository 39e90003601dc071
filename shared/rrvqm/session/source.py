"""Finds a source's own faults: a still or black picture, silence, no signal, or a new format."""

from msgspec import Struct, field

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.detection.source_freeze import FreezeState, SourceFreezeDetector
from rrvqm.errors import WireError
from rrvqm.extraction.signature import BLACK_PEAK_LEVELS
from rrvqm.model.spec import FeatureSpec
from rrvqm.schema import Event
from rrvqm.session.snapshot import Durable, restore, save
from rrvqm.sound.dropouts import SourceSoundDetector
from rrvqm.sound.status import SoundStatus
from rrvqm.wire.messages import Batch
from rrvqm.wire.packing import SignatureArray, lateness_of, timed_signatures, unpack_points
from rrvqm.wire.sound_packing import check_sound

_MIN_BLACK_S = 0.9
"""Less is no fault, since programmes often dip to black."""


class _State(Struct):
    run: str
    frames: int = 0
    """The number of the next frame."""
    probed: int = -1
    """The frame of the last probe."""
    input: InputFaultDetector = field(default_factory=InputFaultDetector)
    event_log: EventLog = field(default_factory=EventLog)
    black_since_s: float | None = None
    freeze: FreezeState = field(default_factory=FreezeState)
    sound: SourceSoundDetector = field(default_factory=SourceSoundDetector)
    lateness_s: float = 0.0
    """How long after its timestamp the latest frame arrived."""


def _restored(run: str, snapshot: bytes | None, has_audio: bool) -> _State:
    durable, working = restore(snapshot, _State)
    if working is not None and working.run == run:
        return working
    durable = durable or Durable(run)
    event_log = durable.events_for(run)
    black = event_log.open.get("black")
    return _State(
        run,
        input=InputFaultDetector(
            made_s=durable.made_s if durable.run == run else None,
            format=working.input.format if working else None,
        ),
        event_log=event_log,
        black_since_s=black.start if black else None,
        sound=SourceSoundDetector(durable.has_had_sound and has_audio),
    )


class SourceFaultDetector:
    """It also checks the source's batches. An agent that has yet to get video has no `spec`."""

    def __init__(
        self,
        run: str,
        spec: FeatureSpec | None,
        snapshot: bytes | None = None,
        has_audio: bool = True,
    ) -> None:
        """`has_audio` says that the agent measures sound."""
        state = _restored(run, snapshot, has_audio)
        self._has_audio = has_audio
        self._state, self._format = state, spec.format if spec else None
        self._freeze = SourceFreezeDetector(state.freeze, state.event_log)
        self.checked_until_s: float | None = None
        """Up to this time, it is known whether the picture was still or black."""

    @property
    def event_log(self) -> EventLog:
        return self._state.event_log

    @property
    def no_signal(self) -> bool:
        return self._format is None or "signal_lost" in self._state.event_log.open

    @property
    def sound(self) -> SoundStatus:
        return self._state.sound.status(self.event_log) if self._has_audio else SoundStatus()

    def snapshot(self) -> bytes:
        state = self._state
        durable = Durable(state.run, state.event_log, state.input.made_s, state.sound.has_had_sound)
        return save(durable, state)

    def feed(self, batch: Batch) -> list[Event]:
        """Returns the new events. A batch that receivers could not use raises `WireError`.

        Such a batch changes nothing.
        """
        state, event_log = self._state, self._state.event_log
        runs = self._checked(batch)
        made_s = batch.made_s + batch.clock_offset_s
        state.input.observe(batch, runs, event_log)
        if self._format is not None:
            state.input.set_format(self._format, made_s, event_log)
        for signatures in runs:
            self._watch_picture(signatures)
        state.lateness_s = state.lateness_s if (late_s := lateness_of(runs)) is None else late_s
        for run in batch.sound if self._has_audio else ():
            state.sound.observe(run, state.lateness_s, event_log)
        if batch.silent_since_s is not None:
            self._note_black(False, lost_s := batch.silent_since_s + batch.clock_offset_s)
            self._freeze.interrupt(lost_s)
        if batch.end:
            event_log.end_all(made_s)
        return event_log.take()

    def _checked(self, batch: Batch) -> list[SignatureArray]:
        state = self._state
        if batch.seq <= state.input.seq:
            raise WireError(f"batch {batch.seq} is out of order, after {state.input.seq}")
        if self._format is None and (batch.signatures or batch.probes or batch.slices):
            raise WireError("a source that has video must start a new run, with a spec")
        frames, probed = state.frames, state.probed
        for packed in batch.signatures:
            if packed.first < frames:
                raise WireError(f"frame {packed.first} is out of order, after {frames - 1}")
            frames = packed.first + packed.count
        for probe in batch.probes:
            unpack_points(probe.data)
            if not probed < probe.frame < frames:
                raise WireError(f"the probe of frame {probe.frame} is out of order")
            probed = probe.frame
        for run in batch.sound:
            check_sound(run)
        runs = timed_signatures(batch)
        state.frames, state.probed = frames, probed
        return runs

    def _watch_picture(self, signatures: SignatureArray) -> None:
        state, freeze = self._state, self._freeze
        assert self._format is not None
        period_s = 1 / float(self._format.fps)
        figures = signatures[["time_s", "seen_s", "motion", "peak"]].tolist()
        for (time_s, seen_s, motion, peak), cells in zip(
            figures, signatures["thumbnail"], strict=True
        ):
            self._note_black(is_black := peak < BLACK_PEAK_LEVELS, seen_s)
            if is_black:
                freeze.interrupt(seen_s)
            else:
                freeze.observe(time_s, seen_s, motion, cells)
            if not is_black or "black" in state.event_log.open:
                since_s = freeze.unsettled_since_s
                self.checked_until_s = seen_s if since_s is None else since_s - period_s

    def _note_black(self, is_black: bool, time_s: float) -> None:
        state = self._state
        if is_black:
            if state.black_since_s is None:
                state.black_since_s = time_s
            if time_s - state.black_since_s >= _MIN_BLACK_S:
                state.event_log.begin("black", state.black_since_s)
        elif state.black_since_s is not None:
            state.black_since_s = None
            state.event_log.end("black", time_s)
