"""Video input: reads files, pipes and live streams, and gives timed frames.

`Recording` reads a finite video as fast as it decodes, and `Player` plays any input in real time.
Both take a path or URL, and `InputOptions`. The video passes through these stages:

1. `address` tells a file from a pipe or a network input.
2. `demux` opens it and yields the video's packets. The bytes may come from `network`, `hls`, `dash`
   or an `external` ffmpeg, and `ts` reduces a transport stream to one programme. Where the PID, the
   codec or the time base changes, the stream is divided into `parts`, which FFmpeg opens in turn.
3. `decoding` turns packets into planar Y'CbCr frames. It uses `timing` to find the frame rate and
   to give each frame a time that always rises.
4. For a `Player`, `player` or `live` decides when each frame is due. `live` also reads on a
   thread of its own, reconnects, and detects stalls and a lost signal.

`sound` measures one audio track beside these, and gives each frame the sound that goes with it.
Every stage reports its counts and warnings to the input's `diagnostics`.
`sharing` lets many players read one connection, and `ladder` lists a stream's renditions.
"""

import importlib
from typing import TYPE_CHECKING

from rrvqm.media.address import redact
from rrvqm.media.options import InputOptions
from rrvqm.media.recording import Extent, Recording

__all__ = [
    "Extent",
    "InputOptions",
    "Multiplexes",
    "NoSignal",
    "Player",
    "Recording",
    "Rendition",
    "redact",
    "renditions",
]

_LAZY_MODULES = {
    "Multiplexes": "sharing.multiplexes",
    "NoSignal": "player",
    "Player": "player",
    "Rendition": "ladder",
    "renditions": "ladder",
}
"""Only agents need these, and `compare` starts sooner without them."""

if TYPE_CHECKING:
    from rrvqm.media.ladder import Rendition, renditions
    from rrvqm.media.player import NoSignal, Player
    from rrvqm.media.sharing.multiplexes import Multiplexes
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY_MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_LAZY_MODULES[name]}"), name)
