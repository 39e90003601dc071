"""The states of alignment and the transitions between them, as `docs/architecture.md` draws."""

from enum import StrEnum

from rrvqm.alignment.lock import Lock


class LockState(StrEnum):
    SEARCHING = "searching"
    """There is no lock, and nothing is scored."""
    PROVISIONAL = "provisional"
    """The frames match under a lock, but have not yet proved the delay to the frame."""
    LOCKED = "locked"
    """The frames match, and the delay has been proved."""
    COASTING = "coasting"
    """The latest frames do not match. The lock is kept, and they are scored as damage."""


TRANSITIONS = {
    LockState.SEARCHING: {LockState.PROVISIONAL, LockState.LOCKED},
    LockState.PROVISIONAL: {LockState.LOCKED, LockState.COASTING, LockState.SEARCHING},
    LockState.LOCKED: {LockState.COASTING, LockState.SEARCHING},
    LockState.COASTING: {LockState.PROVISIONAL, LockState.LOCKED, LockState.SEARCHING},
}
"""The states that each may change to. Each may also stay as it is, as when the delay changes."""


def matching_state(lock: Lock | None) -> LockState:
    """The state in which a lock is while the frames match it."""
    if lock is None:
        return LockState.SEARCHING
    return LockState.LOCKED if lock.certain else LockState.PROVISIONAL
