"""MPQM down a bit-rate ladder, and its speed and memory beside the General Model's.

Run as `python -m benchmarks.mpqm`.
"""

import json
import os
import subprocess
import sys
import time

import numpy as np

from benchmarks.ladder import decoded, encode, print_table, scaled, sources
from rrvqm.geometry import VideoFormat
from rrvqm.media import Recording
from rrvqm.mpqm.meter import Meter
from rrvqm.parametric.scope import FORMATS

CIF = FORMATS["cif"]
FRAMES = 50
LADDER_KBPS = (50, 100, 200, 400, 800, 1600, 3200)


def print_ladder() -> None:
    rows = []
    for source in sources():
        clip = scaled(source, CIF, FRAMES)
        qualities = []
        for kbps in LADDER_KBPS:
            meter = Meter(CIF)
            with Recording(str(encode(source.stem, clip, 25, "h264", kbps * 1000))) as recording:
                for pair in zip(clip, decoded(recording), strict=True):
                    meter.add(*pair)
            qualities.append(meter.finish().quality)
        gains = np.diff(qualities) / np.diff(LADDER_KBPS) * 100
        cells = [f"{quality:.2f}" for quality in qualities]
        rows.append([source.stem, *cells, f"{gains[0]:.2f}", f"{gains[-1]:.3f}"])
    heading = ["H.264 CIF, kb/s", *LADDER_KBPS, "First step, per 100 kb/s", "Last step"]
    print_table(heading, rows)


def run(*arguments: object) -> tuple[float, float, float]:
    """Wall seconds, CPU seconds and peak megabytes of one whole command."""
    start = time.perf_counter()
    command = [sys.executable, "-m", "rr_cli", *map(str, arguments), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        output = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    json.loads(output)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def print_speed() -> None:
    source = sources()[-1]
    rows = []
    for video, frames, repeats in (
        (CIF, 200, 1),
        (CIF, 200, 3),
        (FORMATS["sd"], 100, 1),
        (VideoFormat(1920, 1080, (25, 1)), 30, 1),
    ):
        clip = scaled(source, video, frames) * repeats
        rates = 20 * video.width * video.height, video.width * video.height
        pair = [encode(source.stem, clip, 25, "h264", rate) for rate in rates]
        row = [f"{video.width}x{video.height}", len(clip)]
        wall_s, cpu_s, megabytes = run("mpqm", *pair, "--calibration", "none")
        row += [f"{len(clip) / wall_s:.1f}", f"{len(clip) / cpu_s:.1f}", f"{megabytes:.0f}"]
        rows.append([*row, f"{len(clip) / run('compare', *pair, '--calibration', 'none')[0]:.0f}"])
    heading = ["Size", "Frames", "Frames/s", "Per CPU second", "Peak MB", "`compare`, frames/s"]
    print_table(heading, rows)


def main() -> None:
    print_ladder()
    print_speed()


if __name__ == "__main__":
    main()
