"""What a session inherits from its receiver's earlier ones, where the receiver scores itself.

A server then has no snapshot to store. It stores one that holds only these two facts, which any
server reads as that of an earlier run.
"""

from rrvqm import snapshots
from rrvqm.alignment.state import AlignmentState
from rrvqm.scoring.sound_watch import SoundState
from rrvqm.scoring.stored import SessionState, restore_session

_NO_RUN = ""
"""No agent can give its run this name."""


def inheritance_of(snapshot: bytes | None) -> tuple[float | None, bool]:
    """The delay as last measured, and whether the receiver has ever had sound."""
    state = restore_session(_NO_RUN, snapshot)
    return state.alignment.delay_s, state.sound.has_had_sound


def inheritance_snapshot(delay_s: float | None, has_had_sound: bool) -> bytes:
    alignment, sound = AlignmentState(delay_s=delay_s), SoundState(has_had_sound)
    return snapshots.save(SessionState(_NO_RUN, alignment=alignment, sound=sound))


def inherited_state(run: str, delay_s: float | None, has_had_sound: bool) -> SessionState:
    return restore_session(run, inheritance_snapshot(delay_s, has_had_sound))
