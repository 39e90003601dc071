"""What a comparison needs from each of its two videos."""

from collections.abc import Iterator
from typing import Protocol

from rrvqm.media import Extent
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats


class Video(Protocol):
    """A `Recording`, or a `DecodedVideoReader`."""

    name: str
    """For messages."""
    frame_count: int | None
    """An estimate, for showing progress."""

    @property
    def rate_assumed(self) -> bool:
        """True if the frame rate is a guess, so that the other video's should be used."""

    def frames(self, again: bool = False, sound: bool = True) -> Iterator[Frame]:
        """Starts at the first frame. `again` says that another pass will follow this one.

        Without `sound`, the frames need not carry any.
        """

    def stats(self) -> InputStats:
        """The counts of the latest pass, and any warnings."""

    def extent(self) -> Extent:
        """Ends the latest pass, and returns the length of the whole video."""
