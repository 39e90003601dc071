"""What the CSV file and the HTML report are made from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rrvqm.comparison import Comparison
from rrvqm.offline.moments import Moment
from rrvqm.offline.seconds import Second


@dataclass(frozen=True, slots=True)
class Review:
    names: tuple[str, str]
    """The reference's and the processed video's, without any secrets of a URL."""
    seconds: Sequence[Second]
    result: Comparison | None = None
    """None if nothing could be scored."""
    failure: str = ""
    """Why nothing could be scored."""
    is_calibrated: bool = True
    moments: Sequence[Moment] = ()
    first_pictures: Sequence[bytes] = ()
    """If nothing could be scored, a JPEG of each video's first frame."""


@dataclass(frozen=True, slots=True)
class ReviewRequest:
    receive: Callable[[Review], object]
    """Called once: with the result, or just before an `AlignmentError` is raised."""
    has_pictures: bool
