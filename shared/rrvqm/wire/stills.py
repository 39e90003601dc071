"""The parts of the protocol that carry stills, which are small JPEGs of single frames.

A still's bytes are untrusted. `check_still` reads only their markers, and must pass before they are
decoded, stored or served.
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import Annotated, Literal, get_args

from msgspec import Meta

from rrvqm.errors import WireError
from rrvqm.wire.fields import Count, Message, Part

MAX_STILL_BYTES = 32 << 10
MAX_STILL_SIDE = 640
"""The largest width or height, in pixels. It bounds the memory and time that decoding takes."""
MAX_BATCH_STILLS = 8
_STILLS_PER_SECOND = 2
"""An agent takes one still a second, and may be asked for each of them again."""
_BURST_STILLS = 64
"""An agent that reconnects sends its buffer at once, which by default covers a minute."""
_REPEAT_S = 1.5
"""A frame is asked for again only after this long. A session retries every two seconds."""
_MAX_SEGMENTS = 16
"""An encoder writes at most nine segments before the scan, so more than this is only padding."""

_START, _END = b"\xff\xd8", b"\xff\xd9"
_BASELINE_FRAME, _SCAN = 0xC0, 0xDA
_TABLES = 0xC4, 0xDB, 0xE0
"""The markers of the Huffman tables, the quantisation tables and the JFIF header."""
_SEGMENT_HEAD = struct.Struct(">BBH")
"""The byte 0xFF, the marker, and the segment's length."""
_FRAME_HEAD = struct.Struct(">BHHB")
"""The bits in a sample, the height, the width and the number of components."""

StillsMode = Literal["keep", "calibration", "off"]
"""What may be done with an agent's stills: stored and shown, only compared, or none sent."""


def stricter(first: StillsMode, second: StillsMode) -> StillsMode:
    return max(first, second, key=get_args(StillsMode).index)


class Still(Part, frozen=True):
    data: Annotated[bytes, Meta(max_length=MAX_STILL_BYTES)]
    frame: Count | None = None
    """The number of the source's frame that it shows. None from a destination with no lock."""
    cut_from: Count | None = None
    """From a locked destination: the first of `Slice.frames`, for the slice that it was taken
    from. A destination can cut the same source frames twice, and only one cut may be right."""
    large: bool = False
    """It is about 480 pixels wide, and is sent only when asked for, as evidence."""


class StillRequest(Message, frozen=True):
    """Asks an agent for its stills of these source frames, which may be yet to come."""

    frames: Annotated[tuple[Count, ...], Meta(max_length=MAX_BATCH_STILLS)]
    large: bool = False
    latest: bool = False
    """With `large`: a destination also sends its latest picture as it is, with no frame number."""


class StillPermission(Message, frozen=True):
    """Tells a destination whether its source allows stills. A connection begins without any."""

    allowed: bool


class RequestLimit:
    """Merges the requests of any number of receivers, and bounds the rate of what is left."""

    def __init__(self) -> None:
        self._asked_s: dict[int, float] = {}

    def admit(self, frames: Iterable[int], now_s: float) -> tuple[int, ...]:
        """Those of the frames that may be asked for now."""
        recent = {frame: at_s for frame, at_s in self._asked_s.items() if now_s < at_s + _REPEAT_S}
        new = [frame for frame in dict.fromkeys(frames) if frame not in recent]
        admitted = tuple(new[: MAX_BATCH_STILLS - len(recent)])
        self._asked_s = recent | dict.fromkeys(admitted, now_s)
        return admitted


class StillRateLimit:
    """Limits how many stills are taken from one connection."""

    def __init__(self) -> None:
        self._credit = float(_BURST_STILLS)
        self._updated_s: float | None = None

    def admit(self, stills: Sequence[Still], now_s: float) -> Sequence[Still]:
        """Those of a batch's stills that are within the limit. `now_s` is the server's time."""
        elapsed_s = 0.0 if self._updated_s is None else max(now_s - self._updated_s, 0.0)
        self._credit = min(self._credit + elapsed_s * _STILLS_PER_SECOND, _BURST_STILLS)
        admitted = stills[: int(self._credit)]
        self._credit, self._updated_s = self._credit - len(admitted), now_s
        return admitted


def check_still(data: bytes) -> tuple[int, int]:
    """Returns a still's width and height, without decoding it.

    Raises `WireError` unless it is a baseline JPEG within the limits, with one scan and with
    nothing else in it or after it.
    """
    if len(data) > MAX_STILL_BYTES:
        raise WireError(f"a still of {len(data)} bytes is over the limit of {MAX_STILL_BYTES}")
    if not (data.startswith(_START) and data.endswith(_END)):
        raise WireError("a still is not a whole JPEG")
    sizes = []
    for marker, body in _segments(data):
        if marker == _BASELINE_FRAME:
            sizes.append(_frame_size(body))
        elif marker not in _TABLES:
            raise WireError(f"a still must be a plain baseline JPEG, but has marker {marker:#04x}")
    if len(sizes) != 1:
        raise WireError(f"a still has {len(sizes)} frame headers, not 1")
    return sizes[0]


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """The marker and body of each segment before the scan, which has to run to the end."""
    start, end = len(_START), len(data) - len(_END)
    for _ in range(_MAX_SEGMENTS):
        if start + _SEGMENT_HEAD.size > end:
            break
        lead, marker, length = _SEGMENT_HEAD.unpack_from(data, start)
        # The length counts its own two bytes, and not the two of the marker.
        body, start = start + _SEGMENT_HEAD.size, start + 2 + length
        if lead != 0xFF or not body <= start <= end:
            break
        if marker == _SCAN:
            # Inside a scan 0xFF is always followed by 0. Anything else there is another marker.
            if data.count(b"\xff", start, end) != data.count(b"\xff\x00", start, end):
                raise WireError("a still must have one scan, with no marker in it")
            return
        yield marker, data[body:start]
    raise WireError("a still's JPEG header is malformed")


def _frame_size(body: bytes) -> tuple[int, int]:
    if len(body) < _FRAME_HEAD.size:
        raise WireError("a still's JPEG header is malformed")
    bits, height, width, components = _FRAME_HEAD.unpack_from(body)
    if (bits, components) != (8, 3):
        raise WireError(f"a still must have 3 components of 8 bits, not {components} of {bits}")
    if not (0 < width <= MAX_STILL_SIDE and 0 < height <= MAX_STILL_SIDE):
        raise WireError(f"a still is {width}x{height}, but a side must be 1 to {MAX_STILL_SIDE}")
    return width, height
