"""What the General Model costs on one core, compared with decoding the same video.

Run as `python -m benchmarks.features`. Times are the median CPU time of one thread.
"""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import av

from benchmarks.ladder import print_table
from rrvqm.geometry import Region, VideoFormat
from rrvqm.model.codec import SliceCodec, SliceFeatures
from rrvqm.model.pooling import pool
from rrvqm.model.spec import FeatureSpec
from rrvqm.picture import Picture
from tests.support.video import pictures, read_frames, write_clip

VIDEO = VideoFormat(1920, 1080, (30, 1))
VALID = Region(8, 22, 1072, 1898)
SLICES = 8
ROUNDS = 5
SPECS = {
    "exact": FeatureSpec(VIDEO, "exact"),
    "full": FeatureSpec(VIDEO, "full"),
    "compact, 500k": FeatureSpec(VIDEO, "compact"),
    "compact, 128k": FeatureSpec(VIDEO, "compact", budget_bps=128_000),
}


def median_ms(jobs: list[Callable[[], object]]) -> float:
    times = []
    for job in jobs * ROUNDS:
        start = time.thread_time()
        job()
        times.append(time.thread_time() - start)
    return statistics.median(times) * 1000


def decode(path: Path) -> None:
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        for _ in container.decode(video=0):
            pass


def extractions(codec: SliceCodec, clip: list[Picture]) -> list[Callable[[], bytes]]:
    length = codec.slice_frames
    starts = range(1, len(clip), length)
    return [
        partial(codec.extract, index, clip[start : start + length], clip[start - 1])
        for index, start in enumerate(starts, 1)
    ]


def measure(
    spec: FeatureSpec, source: list[Picture], received: list[Picture]
) -> tuple[float, float, float]:
    """Milliseconds to extract a frame, to decode and compare a slice, and to pool a window."""
    codec = SliceCodec(spec)

    def serve(reference: SliceFeatures, payload: bytes) -> object:
        return codec.compare(reference, codec.decode(reference.index, payload), VALID)

    pairs = zip(extractions(codec, source), extractions(codec, received), strict=True)
    serving = [
        partial(serve, codec.decode(index, reference()), processed())
        for index, (reference, processed) in enumerate(pairs, 1)
    ]
    window = [job() for job in serving] * (40 // SLICES)
    return (
        median_ms(extractions(codec, received)) / codec.slice_frames,
        median_ms(serving),
        median_ms([partial(pool, window)]),
    )


def main() -> None:
    source = pictures(6 * SLICES + 1, VIDEO.width, VIDEO.height, fps=30)
    with tempfile.TemporaryDirectory() as folder:
        rate = dict.fromkeys(("b", "maxrate", "bufsize"), "8M")
        path = write_clip(Path(folder, "clip.mp4"), source, 30, crf=-1, options=rate)
        received = [frame.picture for frame in read_frames(path)]
        decode_ms = median_ms([partial(decode, path)]) / len(source)

    rows = [["Decoding H.264 at 8 Mb/s", f"{decode_ms:.2f}", f"{1000 / decode_ms:.0f}", 1, "", ""]]
    for name, spec in SPECS.items():
        extract_ms, serve_ms, pool_ms = measure(spec, source, received)
        agent = f"{extract_ms:.2f}", f"{1000 / extract_ms:.0f}", f"{extract_ms / decode_ms:.2f}"
        rows.append([name, *agent, f"{serve_ms:.2f}", f"{pool_ms:.2f}"])
    agent_heading = "Agent, ms a frame", "Frames/s", "Against decoding"
    print_table(["1080p30", *agent_heading, "Server, ms a slice", "Pooling 8 s, ms"], rows)


if __name__ == "__main__":
    main()
