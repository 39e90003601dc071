"""Real footage, scaled and encoded at a ladder of bit rates, as in the parametric papers."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from rrvqm.geometry import VideoFormat
from rrvqm.media import Recording
from rrvqm.picture import Picture
from tests.support.video import write_clip

CACHE = Path(tempfile.gettempdir()) / f"rrvqm-ladder-{os.getuid()}"
"""Encodes are kept here between runs."""

_ENCODERS = {
    "mpeg2": ("mpeg2video", {"g": "15", "bf": "2", "dc": "9", "qmin": "1", "lmin": "118"}),
    "h264": ("libx264", {"g": "33", "bf": "2", "profile": "high", "preset": "medium"}),
}


def sources() -> list[Path]:
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    if not folder:
        sys.exit("RRVQM_TEST_VIDEO does not name the folder of reference video")
    return sorted(Path(folder, "sources").iterdir())


def scaled(source: Path, video: VideoFormat, frames: int) -> list[Picture]:
    """The source's first frames at another size, with none dropped or repeated."""
    with Recording(str(source)) as recording:
        return [f.scale(video.width, video.height) for f in islice(recording.frames(), frames)]


def encode(name: str, clip: list[Picture], fps: int, codec: str, bitrate_bps: int) -> Path:
    """Encodes at a capped rate with a buffer of one second, unless that has been done before."""
    size = f"{clip[0].width}x{clip[0].height}x{len(clip)}"
    path = CACHE / f"{name}-{size}-{fps}-{codec}-{bitrate_bps}.mkv"
    if not path.exists():
        CACHE.mkdir(mode=0o700, exist_ok=True)
        encoder, options = _ENCODERS[codec]
        options = options | dict.fromkeys(("b", "maxrate", "bufsize"), str(bitrate_bps))
        draft = path.with_suffix(".draft.mkv")
        write_clip(draft, clip, fps, codec=encoder, crf=-1, options=options)
        draft.replace(path)
    return path


def decoded(recording: Recording) -> Iterator[Picture]:
    return (frame.picture for frame in recording.frames())


def print_table(heading: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    heading = list(heading)
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()
