"""Finding a stream's frame rate, and which of its timestamps to use, from its first frames."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise

from rrvqm.errors import InputError
from rrvqm.geometry import MAX_FPS
from rrvqm.media.decoding.decoded_frame import DecodedFrame
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.timing import rates
from rrvqm.media.timing.timeline import on_grid

_ENOUGH_FRAMES = 16
"""This many frames are held back at the start, to check the header's rate against them."""
_MAX_HELD_PIXELS = 16 * 1920 * 1088
"""Fewer frames are held if they are larger than HD, to bound the memory that they take."""
_MAX_WAIT_S = 0.5
"""Fewer frames are held if they arrive slowly, so that a live input starts promptly."""
_MIN_FRAMES = 5
"""At least this many are held, because measuring a rate takes several intervals."""
_MAX_HARMLESS_BACKWARD_STEPS = 1
"""One backward step may be a wrong timestamp or a splice. More suggest that the order is wrong."""
_SAME_RATE_TOLERANCE = 0.0005
"""The relative difference within which two headers agree. It tells 29.97 fps from 30."""
_USER_RATE_TOLERANCE = 1e-4
"""The relative distance within which `--fps` means a standard rate, as 29.97 means 30000/1001."""
_WRONG_HEADER_TOLERANCE = 0.01
"""A header's rate earns a warning only if its relative error is more than rounding explains."""


@dataclass(frozen=True, slots=True)
class Timing:
    """A stream's frame rate, and how to read its timestamps."""

    fps: Fraction = rates.ASSUMED_FPS
    uses_dts: bool = False
    stretch: float = 1.0
    """The factor that scales the timestamps to the rate that the user asked for."""

    def stamp(self, item: DecodedFrame) -> float | None:
        """The frame's timestamp in seconds, or None if it has none."""
        stamp = item.dts_s if self.uses_dts else item.pts_s
        return None if stamp is None else stamp * self.stretch


def can_find_timing(first_frames: Sequence[DecodedFrame]) -> bool:
    """True once enough frames have been held back for `find_timing`."""
    if len(first_frames) < _MIN_FRAMES:
        return False
    first, last = first_frames[0], first_frames[-1]
    return (
        len(first_frames) >= _ENOUGH_FRAMES
        or len(first_frames) * last.frame.width * last.frame.height >= _MAX_HELD_PIXELS
        or last.arrived_s - first.arrived_s >= _MAX_WAIT_S
    )


def find_timing(
    first_frames: Sequence[DecodedFrame], asked: Fraction | None, diagnostics: Diagnostics
) -> Timing:
    """Chooses the timestamps and the frame rate. `asked` is the user's rate, which overrides any
    other.

    Raises InputError for a rate that is outside the limits.
    """
    track, codec_rate = first_frames[0].track, first_frames[0].declared
    # Remuxing a raw stream with B-frames leaves presentation times in decoding order.
    is_unordered = _backward_steps([d.pts_s for d in first_frames]) > max(
        _MAX_HARMLESS_BACKWARD_STEPS, _backward_steps([d.dts_s for d in first_frames])
    )
    timing = Timing(uses_dts=track.decode_order or is_unordered)
    stamps = [timing.stamp(item) for item in first_frames]
    tick_s = track.tick_s or 0.0
    declared = [*rates.nominal(track.header_rates, tick_s), *([codec_rate] if codec_rate else [])]
    if codec_rate:
        # Rates that agree with the codec's go first: gaps and a short probe skew a container's.
        declared.sort(key=lambda rate: abs(rate / codec_rate - 1) > _SAME_RATE_TOLERANCE)
    steps = rates.intervals(stamps)
    found = rates.choose(steps, declared, tick_s)
    if asked is not None:
        fps = rates.snap(asked, tolerance=_USER_RATE_TOLERANCE)
        if (measured := rates.measure(steps, tick_s)) and measured.allows(fps):
            found = fps
        stretch = float(found / fps) if found is not None and on_grid(stamps, found) else 1.0
        return replace(timing, fps=fps, stretch=stretch)
    if found is None:
        diagnostics.rate_assumed = True
        text = f"has no frame rate, so {rates.ASSUMED_FPS} fps is assumed; set it with --fps"
        diagnostics.warn("rate", text)
        return timing
    if not 1 <= found <= MAX_FPS:
        raise InputError(
            f"{diagnostics.name}: its rate of {float(found):.5g} fps is outside 1 to "
            f"{MAX_FPS}; if that is wrong, give --fps"
        )
    header = codec_rate or next(iter(declared), found)
    is_explained = any(
        abs(header * ratio / found - 1) <= _WRONG_HEADER_TOLERANCE
        for ratio in rates.HEADER_RATE_RATIOS
    )
    if not is_explained and on_grid(stamps, found):
        diagnostics.warn(
            "rate",
            f"its header says {float(header):.5g} fps but its timestamps say "
            f"{float(found):.5g}, which is used; --fps overrides both",
        )
    return replace(timing, fps=found)


def _backward_steps(stamps: Sequence[float | None]) -> int:
    return sum(b <= a for a, b in pairwise(stamp for stamp in stamps if stamp is not None))
