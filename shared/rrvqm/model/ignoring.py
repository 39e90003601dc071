"""Checks on the rectangles that an operator has pinned as ignored."""

from collections.abc import Sequence

from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.blocks import scored_blocks


def ignore_problem(
    video: VideoFormat, valid: Region | None, ignored: Sequence[Region]
) -> str | None:
    """Why the rectangles cannot be what was meant for a source scored as `video`, or None."""
    frame = Region(0, 0, video.height, video.width)
    for region in ignored:
        inside = region & frame
        if min(inside.height, inside.width) <= 0:
            sides = f"{region.top},{region.left},{region.bottom},{region.right}"
            return (
                f"ignore={sides} lies outside the source's frame, which is scored at "
                f"{video.width}x{video.height}; it takes TOP,LEFT,BOTTOM,RIGHT"
            )
    return nothing_left(video, valid, ignored)


def nothing_left(video: VideoFormat, valid: Region | None, ignored: Sequence[Region]) -> str | None:
    """A message if there are rectangles, and no block of the valid region lies clear of them."""
    if ignored and scored_blocks(video.width, video.height, valid, tuple(ignored)) is None:
        return "the ignore rectangles leave nothing to score; make them smaller"
    return None
