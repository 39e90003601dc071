"""What a receiver's session stores, so that another server can carry on from it."""

from msgspec import Struct, field

from rrvqm.alignment.state import AlignmentState
from rrvqm.detection.event_log import EventLog
from rrvqm.detection.input import InputFaultDetector
from rrvqm.session.backlog import Cursor
from rrvqm.session.cause import LossTracker
from rrvqm.session.scorer import Window
from rrvqm.session.snapshot import Durable, restore, save
from rrvqm.sound.watch import SoundState
from rrvqm.stills.overlays import OverlayDetector


class SessionState(Struct):
    run: str
    """The run of the receiver's agent."""
    cursor: Cursor = field(default_factory=Cursor)
    source_run: str | None = None
    alignment: AlignmentState = field(default_factory=AlignmentState)
    window: Window = field(default_factory=Window)
    input: InputFaultDetector = field(default_factory=InputFaultDetector)
    event_log: EventLog = field(default_factory=EventLog)
    latest_score_s: float = 0.0
    overlays: OverlayDetector = field(default_factory=OverlayDetector)
    loss: LossTracker = field(default_factory=LossTracker)
    sound: SoundState = field(default_factory=SoundState)

    @classmethod
    def restored(cls, run: str, snapshot: bytes | None) -> "SessionState":
        """The state to go on from. Of an agent's earlier run, only the durable part is used."""
        durable, working = restore(snapshot, cls)
        if working is not None and working.run == run:
            return working
        durable = durable or Durable(run)
        event_log = durable.events_for(run)
        made_s = durable.made_s if durable.run == run else None
        return cls(
            run,
            alignment=AlignmentState(delay_s=durable.delay_s),
            input=InputFaultDetector(made_s=made_s),
            event_log=event_log,
            latest_score_s=durable.latest_score_s,
            overlays=OverlayDetector.following(event_log, made_s or 0.0),
            sound=SoundState.starting(durable.has_had_sound),
        )

    def snapshot(self) -> bytes:
        durable = Durable(
            self.run,
            self.event_log,
            self.input.made_s,
            self.sound.has_had_sound,
            self.alignment.delay_s,
            self.latest_score_s,
        )
        return save(durable, self)


def inheritance_of(snapshot: bytes | None) -> tuple[float | None, bool]:
    """The delay as last measured, and whether the receiver has ever had sound."""
    durable, _ = restore(snapshot, SessionState)
    return (durable.delay_s, durable.has_had_sound) if durable else (None, False)


def inheritance_snapshot(delay_s: float | None, has_had_sound: bool) -> bytes:
    """What a server stores for a receiver that scores itself, and so has its own session.

    No agent's run has an empty name, so any session reads it as that of an earlier run.
    """
    return save(Durable("", has_had_sound=has_had_sound, delay_s=delay_s))
