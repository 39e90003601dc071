"""What a stream's first frames show: which of its timestamps to use, and its frame rate."""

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

# The first frames are held back, to check the header's rate against their timestamps.
_OPENING_FRAMES = 16
_OPENING_PIXELS = 16 * 1920 * 1088
_OPENING_WAIT_S = 0.5
_FEWEST_OPENING_FRAMES = 5


@dataclass(frozen=True, slots=True)
class Timing:
    fps: Fraction = rates.ASSUMED_FPS
    uses_dts: bool = False
    stretch: float = 1.0
    """What timestamps are multiplied by, to give the rate that the user asked for."""

    def stamp(self, item: DecodedFrame) -> float | None:
        stamp = item.dts_s if self.uses_dts else item.pts_s
        return None if stamp is None else stamp * self.stretch


def can_find_timing(opening: Sequence[DecodedFrame]) -> bool:
    if len(opening) < _FEWEST_OPENING_FRAMES:
        return False
    first, last = opening[0], opening[-1]
    return (
        len(opening) >= _OPENING_FRAMES
        or len(opening) * last.frame.width * last.frame.height >= _OPENING_PIXELS
        or last.arrived_s - first.arrived_s >= _OPENING_WAIT_S
    )


def find_timing(
    opening: Sequence[DecodedFrame], asked: Fraction | None, diagnostics: Diagnostics
) -> Timing:
    """`asked` is the user's rate. Raises InputError for a rate that is outside the limits."""
    track, codec_rate = opening[0].track, opening[0].declared
    # Remuxing a raw stream with B-frames leaves presentation times in decoding order.
    is_unordered = _setbacks([d.pts_s for d in opening]) > max(
        1, _setbacks([d.dts_s for d in opening])
    )
    timing = Timing(uses_dts=track.decode_order or is_unordered)
    stamps = [timing.stamp(item) for item in opening]
    declared = [*track.header_rates, *([codec_rate] if codec_rate else [])]
    if codec_rate:
        # A container's average suffers from gaps, and from a short probe.
        declared.sort(key=lambda rate: abs(rate / codec_rate - 1) > 0.0005)
    found = rates.choose(rates.intervals(stamps), declared, track.tick_s or 0.0)
    if asked is not None:
        fps = rates.snap(asked, tolerance=1e-4)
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
        abs(header * share / found - 1) <= 0.01 for share in rates.HEADER_RATE_RATIOS
    )
    if not is_explained and on_grid(stamps, found):
        diagnostics.warn(
            "rate",
            f"its header says {float(header):.5g} fps but its timestamps say "
            f"{float(found):.5g}, which is used; --fps overrides both",
        )
    return replace(timing, fps=found)


def _setbacks(stamps: Sequence[float | None]) -> int:
    return sum(b <= a for a, b in pairwise(stamp for stamp in stamps if stamp is not None))
