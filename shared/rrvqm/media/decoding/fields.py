"""Weaving video that codes each field as a separate picture, as broadcast HEVC does."""

from dataclasses import replace

from rrvqm.media.decoding.decoded_frame import DecodedFrame
from rrvqm.media.decoding.filters import FrameFilter, layout_of

_MIN_FIELD_RATE_HZ = 47
"""A lower rate in the header counts frames. Television has 50 or 60 fields a second, and segmented
film has 48.
"""
_MAX_PAIR_DISTANCE_FIELDS = 2.0
"""Fields of opposite parity are one field period apart if they are a pair, and otherwise three or
more.
"""
_MAX_LEADING_FIELDS = 16
"""This many fields may be shown before the key picture that they follow in the stream. After that,
the stream is taken to have no key pictures."""
_MIN_FIELD_ASPECT = 2
"""A field has half a frame's rows, so it is at least this many times as wide as it is high."""


class FieldWeaver:
    """Weaves pairs of fields into frames, and passes whole frames through.

    The first key picture sets the field order, since the fields that are shown before it may begin
    in the middle of a frame. A field whose partner was lost is dropped, so that the loss shows as a
    missing frame.
    """

    def __init__(self) -> None:
        self._top_only = FrameFilter("select", "eq(interlace_type,TOPFIRST)")
        self._weave: tuple[bool, FrameFilter] | None = None
        """Whether the top field comes first, and the filter for that order."""
        self._first: DecodedFrame | None = None
        self._awaits_key = True
        """The order is set again by the next key picture, as it may differ after whole frames."""
        self._leading_fields = 0

    def add(self, item: DecodedFrame) -> list[DecodedFrame]:
        """Takes a picture, and returns the frame that it completes, if it completes one."""
        if not _is_field(item):
            self._first, self._awaits_key = None, True
            return [item]
        # PyAV does not show a frame's field order, but FFmpeg's filters can test it.
        is_top = self._top_only.apply(item.frame) is not None
        has_waited = self._weave is None and self._leading_fields >= _MAX_LEADING_FIELDS
        if (item.is_key and self._awaits_key) or has_waited:
            self._weave = is_top, FrameFilter("weave", "top" if is_top else "bottom")
            self._awaits_key = False
        if self._weave is None:
            self._leading_fields += 1
            return []
        top_first, weave = self._weave
        first, self._first = self._first, item if is_top == top_first else None
        if self._first is not None or first is None or not _are_neighbours(first, item):
            return []
        woven = weave.apply(first.frame, item.frame)
        if woven is None:
            return []
        counts_fields = first.declared is not None and first.declared >= _MIN_FIELD_RATE_HZ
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
    """True if the picture is a single field.

    FFmpeg flags an HEVC picture as interlaced only if its picture timing SEI calls it a field.
    """
    frame = item.frame
    if not frame.interlaced_frame or item.track.codec.name != "hevc":
        return False
    # An encoder that is set to "interlaced" but is given whole frames also flags them as fields.
    is_slow = item.declared is not None and item.declared < _MIN_FIELD_RATE_HZ
    return not (is_slow and _MIN_FIELD_ASPECT * frame.height > frame.width)


def _are_neighbours(first: DecodedFrame, second: DecodedFrame) -> bool:
    if layout_of(first.frame) != layout_of(second.frame):
        return False
    if first.pts_s is None or second.pts_s is None or first.declared is None:
        return True
    field_rate = first.declared * (1 if first.declared >= _MIN_FIELD_RATE_HZ else 2)
    return abs(second.pts_s - first.pts_s) < _MAX_PAIR_DISTANCE_FIELDS / field_rate
