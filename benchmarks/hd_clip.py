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
    coded: Path
    """H.264 at 8 Mb/s."""
    decoded: Path
    """The same as Y4M."""


def hd_clip() -> HdClip:
    """Real footage if RRVQM_TEST_VIDEO is set, else a generated scene. It takes 2.5 GB of disk."""
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    name = "cups" if folder else "generated"
    clip = HdClip(name, *(CACHE / f"hd-{name}{end}" for end in (".y4m", ".mp4", "-decoded.y4m")))
    if not clip.decoded.exists():
        CACHE.mkdir(mode=0o700, exist_ok=True)
        original = _footage(Path(folder, "sources/cups.mp4")) if folder else _generated()
        write_clip(clip.original, original, FPS)
        rate = dict.fromkeys(("b", "maxrate", "bufsize"), "8M")
        write_clip(clip.coded, original, FPS, crf=-1, options=rate, gop_size=2 * FPS)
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
