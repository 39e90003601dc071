"""What a comparison tells its progress callback."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Progress:
    """How far a comparison has got."""

    stage: str
    """First "aligning", while the start is searched for the delay, and then "scoring".

    Later releases may add stages.
    """
    frames: int
    """Frames of the processed video that this stage has read. Each stage starts from 0."""
    total: int | None
    """An estimate of the processed video's frames, or None if its length is not known."""
