"""One receiver's session: batches in; guidance, scores and events out.

The session decides only the order of the work. A batch waits in the `Backlog`, gives its signatures
to the `Aligner`, and has its slices checked. Those that pass are compared with the source's, and go
to the `Scorer` and to the watches of sound and overlays. Then the batch is acknowledged.
"""

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

from msgspec.structs import replace

from rrvqm.alignment.aligner import Aligner, SourcePosition
from rrvqm.alignment.inputs import DelayRange
from rrvqm.alignment.machine import AlignmentMachine
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.slice_check import CheckedSlice
from rrvqm.alignment.state import AlignmentState
from rrvqm.defaults import DEFAULT_MAX_DELAY_S, DEFAULT_MAX_LEAD_S, DEFAULT_WINDOW_S
from rrvqm.geometry import Region
from rrvqm.model.blocks import nothing_left
from rrvqm.model.codec import SliceCodec, SliceFeatures
from rrvqm.schema import Calibration, Event, LockSearch, Score, State
from rrvqm.session.backlog import Backlog
from rrvqm.session.scorer import ScoredSlice, Scorer, slices_per_score
from rrvqm.session.state import SessionState
from rrvqm.sound.status import SoundStatus
from rrvqm.sound.watch import SoundState, SoundWatch
from rrvqm.stills.evidence import EvidencePairing
from rrvqm.stills.overlays import OverlayWatch
from rrvqm.wire.messages import Batch, Follow, Guidance, Pins
from rrvqm.wire.packing import lateness_of
from rrvqm.wire.stills import Still, StillRequest, check_still

_MAX_SLICES_AT_ONCE, _MAX_BATCHES_AT_ONCE = 8, 24
"""One `advance` does no more than this, so that a server's other receivers get their turns. The
slices are those of one score, and of three batches that came together."""
_MAX_WAIT_S = 55.0
"""How long frames wait for a source that is away. With an agent's default buffer, the receiver
loses nothing."""
_MAX_WAIT_AT_END_S = 4.0
"""An agent that has sent its last batch will not stay connected for long."""
_SOURCE_BATCH_MARGIN_S = 0.3
"""A source's frame can come this much after its time, since it waits for its batch."""

_codec_for = lru_cache(maxsize=256)(SliceCodec)


@dataclass(frozen=True, slots=True)
class SessionSettings:
    max_delay_s: float = DEFAULT_MAX_DELAY_S
    max_lead_s: float = DEFAULT_MAX_LEAD_S
    window_s: float = DEFAULT_WINDOW_S
    shares_cpu: bool = True
    """Work is put off where possible, and done in small steps. `compare` has no need of that."""
    has_audio: bool = True
    """The receiver's agent measures sound."""


@dataclass(frozen=True, slots=True)
class Step:
    messages: list[Follow | Guidance | StillRequest]
    """For the destination."""
    source_run: str | None
    slices: list[CheckedSlice]
    """The destination's slices that may now be scored against that run."""
    retracted_from: int | None
    """If a lock has proved wrong, the first frame that it misaligned. The window starts again."""
    wanted_stills: tuple[int, ...] = ()
    """The frames of `source_run` whose stills should be got from the source, and given to
    `add_source_stills`. One that does not come is listed again, a few times."""

    @property
    def needs(self) -> list[tuple[str, int]]:
        """The source's slices, by run and index, that `score` should be given."""
        return [(self.source_run or "", checked.slice.index) for checked in self.slices]


@dataclass(frozen=True, slots=True)
class Outcome:
    scores: list[Score]
    events: list[Event]


class ReceiverSession:
    """Call `feed` with each batch. After any number of them, call `advance` and then `score`.

    A batch is acknowledged only when nothing depends on it any more. So a session that is made from
    a snapshot rebuilds the rest from the batches that the agent sends again.
    """

    def __init__(
        self,
        run: str,
        settings: SessionSettings,
        pins: Pins,
        snapshot: bytes | SessionState | None = None,
        name: str = "receiver",
    ) -> None:
        """`name` begins each line that alignment logs."""
        stored = (
            snapshot if isinstance(snapshot, SessionState) else SessionState.restored(run, snapshot)
        )
        self.pins = pins
        self.finished = False
        """The batch that ends the run has been acknowledged."""
        self.event_log, self.loss = stored.event_log, stored.loss
        self.evidence: EvidencePairing | None = None
        """None until the session follows a source."""
        self.sound: SoundWatch | None = None
        """None if the agent does not measure sound."""
        if settings.has_audio:
            self.sound = SoundWatch(stored.sound, stored.event_log, settings.max_delay_s)
        else:
            stored.sound = SoundState()
        self._stored, self._settings, self._name = stored, settings, name
        self._backlog = Backlog(stored.cursor)
        self._aligner: Aligner | None = None
        self._overlays: OverlayWatch | None = None
        self._scorer = Scorer(settings.window_s, stored.window, stored.latest_score_s, stored.loss)
        self._checked: list[CheckedSlice] = []
        self._more_to_check = False
        self._told_run: str | None = None

    # --- What a caller does ---

    def feed(self, batch: Batch) -> None:
        """Raises `WireError` for a batch that is bad, out of order or one too many."""
        for still in batch.stills:
            check_still(still.data)
        runs = self._backlog.add(batch)
        if batch.seq > self._stored.input.seq:
            self._stored.input.observe(batch, runs, self.event_log)
            self.loss.add_batch(batch, runs)

    def add_source_stills(self, run: str, stills: Iterable[Still]) -> None:
        """Takes stills of the source's `run`, wanted or not, in any order. Bad ones do no harm.

        They are compared in the next `advance`.
        """
        if self._overlays is not None and run == self.source_run:
            self._overlays.pairing.add_source(stills)

    def advance(self, runs: Mapping[str, Reference], latest: str | None, now_s: float) -> Step:
        """Aligns the batches that were fed. Raises `WireError` for a bad one.

        `runs` are the source's runs that are at hand, and `latest` names the newest. With an
        infinite `now_s`, no frame waits for the source.
        """
        self._use(self._chosen_run(runs, latest))
        self._checked = []
        if (aligner := self._aligner) is not None:
            if aligner.waiting:
                self._align(aligner, latest, now_s)
            elif self._more_to_check:
                self._check_slices(aligner)
        for _ in range(_MAX_BATCHES_AT_ONCE):
            if not self._backlog.queued or self._checked or self._is_blocked():
                break
            self._take_batch(runs, latest, now_s)
        retracted_from = self._aligner.take_retraction() if self._aligner else None
        if retracted_from is not None:
            self._scorer.restart()
            assert self._overlays is not None and self.evidence is not None
            self._overlays.pairing.forget_slices()
            self.evidence.frames.clear()
        wanted = self._look_for_overlays()
        self._watch_sound(self._checked)
        return Step(self._messages(), self.source_run, self._checked, retracted_from, wanted)

    def score(self, features: Mapping[tuple[str, int], SliceFeatures]) -> Outcome:
        """Scores the step's slices, and ends the step. Raises `WireError` for a bad one.

        A slice whose source is missing from `features` is left out, and lowers coverage.
        """
        slices, self._checked = self._checked, []
        scores = self._score(slices, features) if slices else []
        return Outcome(scores, self.end_step())

    def end_step(self) -> list[Event]:
        """Acknowledges what it can, and returns the new events.

        `score` ends with this. A caller that measures the step's slices itself calls it instead.
        """
        needed = sys.maxsize
        if self._aligner is not None:
            needed = self._backlog.first_needed(self._aligner.first_needed)
            self._aligner.forget_before(needed)
        if self._backlog.acknowledge(self.source_run, needed):
            self.end_events(self._stored.input.made_s or 0.0)
            self.finished = True
        return self.event_log.take()

    def end_events(self, time_s: float) -> None:
        """Ends the events that are open, because the video ends at `time_s`."""
        self._watch_sound([], is_last=True)
        self._stored.overlays.end_all(time_s, self.event_log)
        self.event_log.end_all(time_s)

    def snapshot(self) -> bytes:
        window, latest_s = self._scorer.window, self._scorer.latest_s
        state = replace(
            self._stored, alignment=self.alignment, window=window, latest_score_s=latest_s
        )
        return state.snapshot()

    # --- Which of the source's runs is followed ---

    @property
    def _following(self) -> Aligner:
        assert self._aligner is not None, "the session follows no source"
        return self._aligner

    def _chosen_run(self, runs: Mapping[str, Reference], latest: str | None) -> Reference | None:
        """Stays with a run that has been replaced for as long as the receiver shows it."""
        followed, aligner = self.source_run, self._aligner
        if followed is None or followed not in runs:
            return None if latest is None else runs[latest]
        reference = runs[followed]
        if latest is None or latest == followed or aligner is None or self._more_to_check:
            return reference
        is_locked, last = aligner.state.lock is not None, reference.track.end - 1
        return reference if is_locked and (aligner.position.slot or 0) < last else runs[latest]

    def _use(self, reference: Reference | None) -> None:
        if reference is None:
            self._stored.alignment, self._aligner = self.alignment, None
        elif reference.run != self.source_run:
            self._switch_run(reference)
        elif self._aligner is None:
            self._follow(reference, AlignmentMachine(self.alignment, self.event_log, self._name))
        else:
            self._aligner.use(reference, self.pins)

    def _switch_run(self, reference: Reference) -> None:
        aligner, end_s = self._aligner, self.checked_until_s or self._stored.input.made_s or 0.0
        same_format = aligner is not None and aligner.reference.spec.format == reference.spec.format
        machine = AlignmentMachine.for_new_source_run(
            self.alignment, same_format, self.event_log, self._name
        )
        # Before its first run, a session has only the events that were carried over, which go on.
        if self.source_run is not None:
            self.event_log.end("content_mismatch", end_s)
            if not same_format:
                self._stored.overlays.end_all(end_s, self.event_log)
        self._scorer.restart()
        if self.sound is not None:
            self.sound.restart()
        self._backlog.give_up_slices()
        self._follow(reference, machine)

    def _follow(self, reference: Reference, machine: AlignmentMachine) -> None:
        self._stored.source_run = reference.run
        delays = DelayRange(self._settings.max_delay_s, self._settings.max_lead_s)
        self._aligner = Aligner(machine, reference, delays, self.pins)
        self._overlays = OverlayWatch(reference.spec.format, self._stored.overlays, self.event_log)
        self.evidence = EvidencePairing(reference.spec.format)

    # --- The stages of a batch ---

    def _is_blocked(self) -> bool:
        return self.waiting and self._backlog.is_full

    def _take_batch(self, runs: Mapping[str, Reference], latest: str | None, now_s: float) -> None:
        batch, signatures = self._backlog.queued.popleft()
        if self.sound is not None:
            self.sound.add_sound(batch.sound, lateness_of(signatures))
        if latest is not None and self.source_run != batch.source_run == latest:
            self._switch_run(runs[latest])
        aligner, cursor = self._aligner, self._stored.cursor
        if aligner is None or batch.source_run != self.source_run:
            # It was measured against another run, so all that can matter is whether it is the last.
            self._backlog.keep_open(replace(batch, signatures=(), slices=()))
            if aligner is None or not batch.end:
                return
            batch, signatures = replace(self._backlog.open[-1], findings=(), borders=None), []
        else:
            self._backlog.keep_open(batch)
            assert self._overlays is not None
            self._overlays.add_batch(batch)
        aligner.feed(batch, signatures, replayed=batch.seq <= cursor.aligned)
        cursor.aligned = max(cursor.aligned, batch.seq)
        if not (self._settings.shares_cpu and self._can_put_off(batch, aligner)):
            self._align(aligner, latest, now_s)

    def _can_put_off(self, batch: Batch, aligner: Aligner) -> bool:
        """True if aligning can wait for a later batch without delaying a score."""
        if self._backlog.is_mid_stride(batch):
            return True
        every = slices_per_score(aligner.reference.spec)
        for _, piece in self._backlog.unchecked:
            if (piece.index + 1) % every == 0:
                return False
        return self._scorer.window.scored_s is not None and aligner.try_skip_step()

    def _align(self, aligner: Aligner, latest: str | None, now_s: float) -> None:
        reference = aligner.reference
        if reference.ended or reference.run != latest:
            aligner.step(math.inf)
        else:
            max_wait_s = _MAX_WAIT_AT_END_S if self._backlog.has_last_batch else _MAX_WAIT_S
            known_s = (
                reference.complete_until_s - self._settings.max_lead_s - _SOURCE_BATCH_MARGIN_S
            )
            aligner.step(max(known_s, now_s - max_wait_s))
        self._check_slices(aligner)

    def _check_slices(self, aligner: Aligner) -> None:
        self._more_to_check = False
        unchecked = self._backlog.unchecked
        while unchecked and aligner.is_decided(unchecked[0][1]):
            if self._settings.shares_cpu and len(self._checked) >= _MAX_SLICES_AT_ONCE:
                self._more_to_check = True
                return
            if checked := aligner.check(self._backlog.take_slice()):
                self._checked.append(checked)

    def _look_for_overlays(self) -> tuple[int, ...]:
        """Returns the frames whose stills are wanted of the source."""
        ignored = self.pins.ignore or ()
        self._stored.overlays.expire(self._stored.input.made_s or 0.0, ignored, self.event_log)
        if self._overlays is None or self._aligner is None:
            return ()
        if self._checked and self.state == "locked":
            self._overlays.add_slices(self._checked, self.valid_region)
        self._overlays.compare(ignored)
        return self._overlays.pairing.take_wanted()

    def _watch_sound(self, slices: list[CheckedSlice], is_last: bool = False) -> None:
        if self.sound is None or (aligner := self._aligner) is None:
            return
        source = aligner.reference
        if slices:
            proof = aligner.delay_proof
            for checked in slices:
                self.sound.add_pictures(*checked.timing(source.fps), proof)
        self.sound.step(source.sound, source.ended, is_last)

    def _messages(self) -> list[Follow | Guidance | StillRequest]:
        if (aligner := self._aligner) is None:
            return []
        messages: list[Follow | Guidance | StillRequest] = []
        if self._told_run != self.source_run:
            self._told_run = self.source_run
            messages.append(aligner.follow)
        if not self._backlog.queued and (guidance := aligner.take_guidance()):
            messages.append(guidance)
        if self._overlays is not None and (request := self._overlays.pairing.take_request()):
            messages.append(request)
        return messages

    def _score(
        self, slices: list[CheckedSlice], features: Mapping[tuple[str, int], SliceFeatures]
    ) -> list[Score]:
        assert self.evidence is not None
        run, spec = self._following.reference.run, self._following.reference.spec
        codec, valid, ignored = _codec_for(spec), self.valid_region, self.pins.ignore or ()
        audio = self.sound.audio if self.sound else None
        scores = []
        for checked in slices:
            index = checked.slice.index
            if (original := features.get((run, index))) is None:
                continue
            values = codec.compare(
                original, codec.decode(index, checked.slice.data), valid, ignored
            )
            if values is None:
                continue
            self.evidence.frames.add(checked, values.damage)
            scored = ScoredSlice(index, checked.time_s, checked.seen_s, values)
            calibration = partial(self.calibration_of, checked)
            if score := self._scorer.add(scored, spec, run, calibration, audio):
                scores.append(score)
        return scores

    # --- What is known of the receiver ---

    @property
    def state(self) -> State:
        if "signal_lost" in self.event_log.open:
            return "no_signal"
        if self._aligner is None or (self.waiting and self._backlog.is_long):
            return "waiting_for_source"
        return self._aligner.receiver_state

    @property
    def diagnosis(self) -> str | None:
        """Why the receiver's picture gets no score although it is the source's, and what to try."""
        if (aligner := self._aligner) is None:
            return None
        if self.pins.ignore and self.state in ("locked", "coasting"):
            video = aligner.reference.spec.format
            return nothing_left(video, aligner.valid_region, self.pins.ignore)
        return aligner.diagnosis

    @property
    def search(self) -> LockSearch | None:
        """What has been tried, while the receiver's frames are compared and there is no lock."""
        return self._following.search if self.state in ("aligning", "mismatch") else None

    @property
    def calibration(self) -> Calibration | None:
        return self._aligner.calibration if self._aligner else None

    @property
    def delay_s(self) -> float | None:
        """The delay as last measured, even if the lock has been lost since."""
        return self.alignment.delay_s

    @property
    def may_predate_source(self) -> bool:
        """True if a mismatch may only mean that the source has not been watched for long enough."""
        return self._aligner is not None and self._aligner.may_predate_source

    @property
    def checked_until_s(self) -> float | None:
        """Up to this time, it is known whether the picture was frozen, black or the wrong one."""
        if self._aligner is None or (decided_s := self._aligner.decided_s) is None:
            return None
        # A freeze whose picture has begun to move will end where the motion began.
        resuming_s = self.alignment.picture_faults.resuming_since_s
        return decided_s if resuming_s is None else resuming_s

    @property
    def sound_status(self) -> SoundStatus:
        return self.sound.status if self.sound else SoundStatus()

    @property
    def damage(self) -> bytes:
        return self._scorer.damage

    # --- How far the work has come ---

    @property
    def source_run(self) -> str | None:
        return self._stored.source_run

    @property
    def acked(self) -> int:
        return self._stored.cursor.acked

    @property
    def waiting(self) -> bool:
        """True if some frames are waiting for the source's."""
        return self._aligner is not None and self._aligner.waiting

    @property
    def busy(self) -> bool:
        """True if another `advance` has work to do without any new input."""
        return self._more_to_check or (bool(self._backlog.queued) and not self._is_blocked())

    @property
    def is_steady(self) -> bool:
        """True if the lock is holding, and no change or doubt is pending."""
        return self._aligner is not None and self._aligner.is_steady

    # --- For `compare`, which reads the source on demand and measures the slices itself ---

    @property
    def alignment(self) -> AlignmentState:
        return self._aligner.state if self._aligner else self._stored.alignment

    @property
    def position(self) -> SourcePosition:
        return self._following.position

    @property
    def valid_region(self) -> Region:
        return self._following.valid_region

    def calibration_of(self, checked: CheckedSlice) -> Calibration:
        """The calibration of one of the last step's slices."""
        return self._following.calibration_of(checked)

    @property
    def unchecked_slices(self) -> int:
        """How many of the latest slices have been neither passed for scoring nor rejected."""
        return len(self._backlog.unchecked)
