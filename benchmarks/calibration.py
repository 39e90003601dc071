"""A seeded sweep of delay, shift, levels and compression: how often is calibration exact?

Run as `python -m benchmarks.calibration [CASES] [SEED] [FILE...]`, with RRVQM_TEST_VIDEO set to
add real footage to the generated scenes. Any files take the place of both, and need 100 frames.
"""

import os
import sys
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.ladder import print_table, scaled
from rr_cli.demo.encoder import studio_420
from rrvqm.errors import AlignmentError
from rrvqm.geometry import VideoFormat
from rrvqm.media import Recording
from rrvqm.offline.decoded_video import DecodedVideo, DecodedVideoReader
from rrvqm.offline.pairing import Pairing
from tests.support.impairments import compressed, levelled, shifted
from tests.support.video import pictures

_FOOTAGE = (
    "sources/highway.mp4",
    "sources/flower.264",
    "sources/cups.mp4",
    "sources/carpark.mp4",
    "model/ntia_ref.avi",
)
_SIZES = (640, 360), (480, 270), (352, 288)
_LENGTH_S, _MOST_DELAY_S = 4.0, 2.0


@dataclass(frozen=True)
class Trial:
    settings: str
    moves: bool
    exact: bool
    confident: bool
    gain_error: float
    offset_error: float
    events: int


def trial(source, fps, rng):
    """One random impairment of a stretch of `source`, and what calibration makes of it."""
    length = round(_LENGTH_S * fps)
    most = min(round(_MOST_DELAY_S * fps), len(source) - length)
    delay = int(rng.integers(-most, most + 1))
    start = int(rng.integers(max(delay, 0), len(source) - length + min(delay, 0) + 1))
    reach = int(rng.choice([0, 4, 20, 20]))
    right, down = (int(value) for value in rng.integers(-reach, reach + 1, 2))
    gain, offset = (
        (1.0, 0.0) if rng.random() < 0.3 else (rng.uniform(0.8, 1.1), rng.uniform(-8, 16))
    )
    crf = int(rng.integers(20, 41))
    settings = [
        {"crf": crf, "gop_size": 50},
        {"crf": crf, "gop_size": 25, "options": {"preset": "superfast", "tune": "zerolatency"}},
        {"codec": "mpeg2video", "gop_size": 12, "qmin": crf // 2 - 7, "qmax": crf // 2 - 7},
    ][rng.integers(3)]

    reference, shown = source[start : start + length], source[start - delay :][:length]
    impaired = (shifted(levelled(picture, gain, offset), right, down) for picture in shown)
    processed = compressed(impaired, fps, **settings)
    clips = [DecodedVideoReader(DecodedVideo(clip, fps)) for clip in (reference, processed)]
    label = f"start {start}, delay {delay}, shift {right},{down}, gain {gain:.2f}, {settings}"
    moves = has_motion(reference[max(-delay, 0) : length - max(delay, 0)], round(fps))
    try:
        with Pairing(*clips, calibrate=True) as pairing:
            paired = [
                piece.processed.mapping for piece in pairing.slices(lambda _: None, lambda _: None)
            ]
    except AlignmentError:
        return Trial(f"{label}: no match", moves, False, False, 0.0, 0.0, 0)
    found = pairing.calibration
    answer = round(found.delay_s * fps), found.shift_x, found.shift_y
    delays = len({mapping.anchor for mapping in paired})
    return Trial(
        f"{label}: found {answer}, {delays} delays, {pairing.events}",
        moves,
        answer == (delay, right, down),
        not found.uncertain,
        abs(found.gain - gain),
        abs(found.offset - offset),
        len(pairing.events),
    )


def has_motion(clip, apart):
    """Whether, over some stretch of `apart` frames, 2% of the picture changes by over 16 levels."""
    lumas = [picture.y[::4, ::4].astype(int) for picture in clip[:: max(apart // 2, 1)]]
    return any((abs(a - b) > 16).mean() > 0.02 for a, b in zip(lumas, lumas[2:], strict=False))


def _sources(folder):
    """Yields a name, pictures and their rate; each piece of footage comes at several sizes."""
    for size in _SIZES:
        for name in _FOOTAGE if folder else ():
            with Recording(str(Path(folder) / name)) as recording:
                frames = recording.frames()
                first = next(frames)
                fit = size if first.picture.width > size[0] else (176, 144)
                clip = [frame.scale(*fit) for frame in (first, *frames)]
            yield Path(name).stem, [_as_420(picture) for picture in clip], first.fps
        yield "generated", pictures(200, *size, seed=size[0]), 25


def _own_sources(paths):
    """`_sources` for a user's files. They are played at 25 fps, as MPEG-2 cannot have every
    rate."""
    for size in _SIZES:
        for path in map(Path, paths):
            clip = scaled(path, VideoFormat(*size, (25, 1)), 500)
            yield path.stem, [studio_420(picture) for picture in clip], 25


def _as_420(picture):
    step = 2 // picture.chroma_step[0]
    return type(picture)(picture.y, picture.cb[::step], picture.cr[::step])


def main(cases=216, seed=0, paths=()):
    folder = os.environ.get("RRVQM_TEST_VIDEO")
    sources = _own_sources(paths) if paths else _sources(folder)
    each = -(-cases // (len(_SIZES) * (len(paths) or (len(_FOOTAGE) + 1 if folder else 1))))
    trials = defaultdict(list)
    for number, (name, source, fps) in enumerate(sources):
        for case in range(each):
            result = trial(source, fps, np.random.default_rng([seed, number, case]))
            trials[name].append(result)
            trials["all"].append(result)
            if result.events or not (result.exact and result.confident):
                marks = f"moves={result.moves} exact={result.exact} confident={result.confident}"
                print(f"{name} {number}.{case} {marks}: {result.settings}", file=sys.stderr)

    columns = "Cases", "With motion", "Exact, of those", "Uncertain", "Confidently wrong", "Events"
    rows = [
        [
            name,
            len(results),
            sum(t.moves for t in results),
            sum(t.moves and t.exact for t in results),
            sum(not t.confident for t in results),
            sum(t.confident and not t.exact for t in results),
            sum(t.events > 0 for t in results),
        ]
        for name, results in sorted(trials.items(), key=lambda item: item[0] == "all")
    ]
    print_table(["Footage", *columns], rows)
    errors = np.array([(t.gain_error, t.offset_error) for t in trials["all"] if t.exact])
    gain, offset = np.percentile(errors, 95, axis=0)
    print(f"\n95% of gains are within {gain:.3f}, and of offsets within {offset:.1f}.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), paths=sys.argv[3:])
