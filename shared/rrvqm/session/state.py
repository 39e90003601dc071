"""What a receiver's session stores, so that another server can carry on from it."""

from msgspec import Struct, field

from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.session.backlog import Cursor
from rrvqm.session.cause import LossTracker
from rrvqm.session.scorer import Window
from rrvqm.session.snapshot import restore, save
from rrvqm.sound.watch import SoundState
from rrvqm.stills.overlays import OverlayDetector


class SessionState(Struct):
    """A field's `name` is its stored key, and must never change."""

    run: str
    """The run of the receiver's agent."""
    cursor: Cursor = field(default_factory=Cursor)
    source_run: str | None = None
    alignment: AlignmentState = field(default_factory=AlignmentState, name="belief")
    window: Window = field(default_factory=Window)
    input: InputFaultDetector = field(default_factory=InputFaultDetector)
    event_log: EventLog = field(default_factory=EventLog, name="incidents")
    latest_score_s: float = field(default=0.0, name="scored_s")
    overlays: OverlayDetector = field(default_factory=OverlayDetector)
    loss: LossTracker = field(default_factory=LossTracker)
    sound: SoundState = field(default_factory=SoundState)


def restore_session(run: str, snapshot: bytes | None) -> SessionState:
    """The state to go on from. Of an agent's earlier run, the delay is kept and the events end."""
    stored = restore(snapshot, SessionState) or SessionState(run)
    if stored.run == run:
        return stored
    stored.event_log.end_all(stored.input.made_s or 0.0)
    return SessionState(
        run,
        alignment=AlignmentState(delay_s=stored.alignment.delay_s),
        event_log=stored.event_log,
        latest_score_s=stored.latest_score_s,
        sound=stored.sound.for_new_run(),
    )


_NO_RUN = ""
"""No agent can give its run this name."""


def inheritance_of(snapshot: bytes | None) -> tuple[float | None, bool]:
    """The delay as last measured, and whether the receiver has ever had sound."""
    state = restore_session(_NO_RUN, snapshot)
    return state.alignment.delay_s, state.sound.has_had_sound


def inheritance_snapshot(delay_s: float | None, has_had_sound: bool) -> bytes:
    alignment, sound = AlignmentState(delay_s=delay_s), SoundState(has_had_sound)
    return save(SessionState(_NO_RUN, alignment=alignment, sound=sound))


def inherited_state(run: str, delay_s: float | None, has_had_sound: bool) -> SessionState:
    return restore_session(run, inheritance_snapshot(delay_s, has_had_sound))
