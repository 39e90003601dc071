"""The 1080p video that speed is measured on."""

import os
from dataclasses import dataclass
from pathlib import Path

from benchmarks.ladder import CACHE, decoded, scaled
from rr_cli.demo.scene import Scene
from rrvqm.geometry import VideoFormat
from rrvqm.media import Recording
from tests.support.video import write_clip

FRAMES, FPS = 400, 30


@dataclass(frozen=True)
class HdClip:
    name: str
    original: Path
    """Y4M."""
    master: Path
    """H.264 at 25 Mb/s, as a reference is usually kept."""
    coded: Path
    """H.264 at 8 Mb/s."""
    decoded: Path
    """The same as Y4M."""


def hd_clip() -> HdClip:
    """Real footage if RRVQM_TEST_VIDEO is set, else a generated scene. It takes 2.5 GB of disk."""
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    name = "cups" if folder else "generated"
    endings = ".y4m", "-master.mp4", ".mp4", "-decoded.y4m"
    paths = [CACHE / f"hd-{name}{ending}" for ending in endings]
    clip = HdClip(name, *paths)
    if not all(path.exists() for path in paths):
        CACHE.mkdir(mode=0o700, exist_ok=True)
        clip.decoded.unlink(missing_ok=True)  # It is made last, so it shows that all are whole.
        original = _footage(Path(folder, "sources/cups.mp4")) if folder else _generated()
        write_clip(clip.original, original, FPS)
        for path, bitrate in (clip.master, "25M"), (clip.coded, "8M"):
            rate = dict.fromkeys(("b", "maxrate", "bufsize"), bitrate)
            write_clip(path, original, FPS, crf=-1, options=rate, gop_size=2 * FPS)
        del original
        with Recording(str(clip.coded)) as recording:
            draft = write_clip(CACHE / "draft.y4m", decoded(recording), FPS)
        draft.replace(clip.decoded)
    return clip


def _footage(path):
    """Scaled up, and played forwards and then backwards to fill the length."""
    pictures = scaled(path, VideoFormat(1920, 1080, (FPS, 1)), FRAMES)
    return (pictures + pictures[-2::-1])[:FRAMES]


def _generated():
    scene = Scene(1920, 1080, FPS)
    return [scene.picture(number) for number in range(FRAMES)]
