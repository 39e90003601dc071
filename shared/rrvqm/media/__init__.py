"""Video input: reads files, pipes and live streams, and gives timed frames.

`Recording` reads a finite video as fast as it decodes, and `Player` plays any input in real time.
Both take a path or URL, and `InputOptions`. The video passes through these stages:

1. `address` tells a file from a pipe or a network input.
2. `demux` opens it and yields the video's packets. The bytes may come from `network`, `hls`, `dash`
   or an `external` ffmpeg, and `ts` reduces a transport stream to one programme. Where the PID, the
   codec or the time base changes, the stream is divided into `parts`, which FFmpeg opens in turn.
3. `decoding` turns packets into planar Y'CbCr frames. It uses `timing` to find the frame rate and
   to give each frame a time that always rises.
4. For a `Player`, `file_playback` or `live` decides when each frame is due. `live` also reads on
   a thread of its own, reconnects, and detects stalls and a lost signal.

`sound` measures one audio track beside these, and gives each frame the sound that goes with it.
Every stage reports its counts and warnings to the input's `diagnostics`.
`sharing` lets many players read one connection, and `ladder` lists a stream's renditions.
"""

from rrvqm.media.address import redact
from rrvqm.media.ladder import Rendition, renditions
from rrvqm.media.options import InputOptions
from rrvqm.media.player import NoSignal, Player
from rrvqm.media.recording import Extent, Recording
from rrvqm.media.sharing.multiplexes import Multiplexes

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
