"""When a session's snapshot is stored, and which scores not to store twice because of that.

A snapshot is ten times the size of a score. So while a session only makes scores, they are stored
without it, and their batches are not acknowledged. If the server then dies, the next one makes
those scores again, from the last snapshot and the same batches, and leaves them out.
"""

import math

from rrvqm.results import Score
from rrvqm.scoring.session import Outcome
from rrvqm.wire.messages import ACK_EVERY_BATCHES, MAX_ACK_DELAY_S

_MAX_PUT_OFF_BATCHES = 2 * ACK_EVERY_BATCHES
"""This many finished batches force a snapshot that could be put off. That still leaves the agent
room for those that the session is working on."""


class SnapshotSchedule:
    """The stored scores reach to the source frame `scored_frame`, if that is past the snapshot.

    They were made from the batches up to `scored_seq`.
    """

    def __init__(self, may_put_off: bool, scored_frame: int | None, scored_seq: int) -> None:
        self._may_put_off = may_put_off
        self._repeated_until = scored_frame
        self._repeated_seq = scored_seq
        self._unsaved_until: int | None = None
        self._saved_s = -math.inf
        self._is_steady = False
        """The session has been locked since the snapshot, and has had no event."""

    @property
    def scored_frame(self) -> int | None:
        """What the next schedule of this run is to be given."""
        return self._repeated_until or self._unsaved_until

    def is_overdue(self, finished_batches: int) -> bool:
        """True if this many batches should not wait any longer for their acknowledgement."""
        limit = _MAX_PUT_OFF_BATCHES if self._may_put_off else ACK_EVERY_BATCHES
        return finished_batches >= limit

    def take_turn(self, outcome: Outcome, state: str, acked: int) -> list[Score]:
        """Returns those of the turn's scores that are not stored already."""
        scores = outcome.scores
        if (until := self._repeated_until) is not None:
            scores = [score for score in scores if score.source_frames[1] > until]
            if scores or acked >= self._repeated_seq:
                self._repeated_until = None
        self._is_steady &= state == "locked" and not outcome.events
        if scores:
            self._unsaved_until = scores[-1].source_frames[1]
        return scores

    def take_due(self, now_s: float, is_forced: bool) -> bool:
        """True if this checkpoint is to store a snapshot, which then counts as stored."""
        is_recent = now_s < self._saved_s + MAX_ACK_DELAY_S
        if self._may_put_off and self._is_steady and is_recent and not is_forced:
            return False
        self._saved_s, self._unsaved_until, self._is_steady = now_s, None, True
        return True
