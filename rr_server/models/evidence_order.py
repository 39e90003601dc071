"""What a receiver's connection is asked to collect as evidence."""

from typing import get_args

from msgspec import Struct

from rr_server.models.incidents import Phase
from rrvqm.wire.fields import Count, Name, Seconds


class EvidenceOrder(Struct, frozen=True):
    """Asks for one pair of pictures. It is repeated until the pair is stored.

    Its times are source times, as in `rr_server.models.stored_incident`.
    """

    receiver: Name
    witness: Name
    moment: Name
    """A phase, with a number if it is not the first of that phase."""
    healthy_until_s: Seconds
    """Frames from before this time cannot have caused the alert."""
    start_s: Seconds
    damaged_from_s: Seconds
    """The frames from this time on can show the fault."""
    end_s: Seconds | None = None
    frame: Count | None = None
    """The source frame to prefer, because the point above is shown at that frame."""

    @property
    def phase(self) -> Phase:
        return phase_of(self.moment)

    @property
    def name(self) -> str:
        return pair_name(self.witness, self.moment)


def phase_of(moment: str) -> Phase:
    return next((phase for phase in get_args(Phase) if moment.startswith(phase)), "during")


def pair_name(witness: str, moment: str) -> str:
    """Names a pair of pictures in the store and in the API's paths."""
    return f"{witness}-{moment}"
