"""Weaves video that codes each field as a picture of its own, as broadcast HEVC does."""

from dataclasses import replace

from rrvqm.media.decoding.decoded_frame import DecodedFrame
from rrvqm.media.decoding.filters import FrameFilter, layout_of

_SLOWEST_FIELD_RATE = 47
"""Fields a second. Interlaced television has 50 or 60, and segmented film 48."""
_MAX_PAIR_FIELDS = 2.0
"""Two fields of opposite parity are one field apart if they are neighbours, and otherwise three."""


class FieldWeaver:
    """The first field that it is given, which is a key picture's, sets the field order.

    A field whose partner was lost is left out, so that the loss shows as a missing frame.
    """

    def __init__(self) -> None:
        self._top_only = FrameFilter("select", "eq(interlace_type,TOPFIRST)")
        self._weave: tuple[bool, FrameFilter] | None = None
        """Whether the top field comes first, and the filter for that order."""
        self._first: DecodedFrame | None = None

    def add(self, item: DecodedFrame) -> list[DecodedFrame]:
        if not _is_field(item):
            self._first = self._weave = None
            return [item]
        # PyAV does not show a frame's field order, but FFmpeg's filters can test it.
        is_top = self._top_only.apply(item.frame) is not None
        if self._weave is None:
            self._weave = is_top, FrameFilter("weave", "top" if is_top else "bottom")
        top_first, weave = self._weave
        first, self._first = self._first, item if is_top == top_first else None
        if self._first is not None or first is None or not _are_neighbours(first, item):
            return []
        woven = weave.apply(first.frame, item.frame)
        if woven is None:
            return []
        counts_fields = first.declared is not None and first.declared >= _SLOWEST_FIELD_RATE
        return [
            replace(
                first,
                frame=woven,
                declared=first.declared / 2 if first.declared and counts_fields else first.declared,
                coded_bytes=first.coded_bytes + item.coded_bytes,
                arrived_s=item.arrived_s,
            )
        ]


def _is_field(item: DecodedFrame) -> bool:
    """FFmpeg flags an HEVC picture as interlaced only if its timing message calls it a field."""
    frame = item.frame
    if not frame.interlaced_frame or item.track.codec.name != "hevc":
        return False
    # An encoder that is told "interlaced" and is given whole frames calls those fields too.
    is_slow = item.declared is not None and item.declared < _SLOWEST_FIELD_RATE
    return not (is_slow and 2 * frame.height > frame.width)


def _are_neighbours(first: DecodedFrame, second: DecodedFrame) -> bool:
    if layout_of(first.frame) != layout_of(second.frame):
        return False
    if first.pts_s is None or second.pts_s is None or first.declared is None:
        return True
    return second.pts_s - first.pts_s < _MAX_PAIR_FIELDS / first.declared
