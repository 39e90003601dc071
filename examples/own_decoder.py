"""Scores frames that come from your own decoder, and not from a file that rrvqm opens.

    python examples/own_decoder.py original.mp4 received.ts

PyAV stands in for that decoder here. Anything that gives Y'CbCr planes as arrays will do.
"""

import argparse
from collections.abc import Iterator
from fractions import Fraction

import av
import numpy as np

import rrvqm


def frame_rate(path: str) -> Fraction | None:
    with av.open(path) as container:
        return container.streams.video[0].guessed_rate


def decode(path: str) -> Iterator[tuple[rrvqm.Picture, float]]:
    """Yields each picture with its timestamp in seconds, in the order they are shown."""
    with av.open(path) as container:
        for frame in container.decode(video=0):
            # Rows are padded. These views need no copy, since rrvqm makes its own.
            y, cb, cr = (
                np.frombuffer(memoryview(plane), np.uint8).reshape(plane.height, -1)[
                    :, : plane.width
                ]
                for plane in frame.reformat(format="yuv420p").planes
            )
            yield rrvqm.Picture(y, cb, cr), frame.time


def main() -> None:
    parser = argparse.ArgumentParser(description="Score a video that this program decodes.")
    parser.add_argument("reference")
    parser.add_argument("processed")
    args = parser.parse_args()

    fps = frame_rate(args.processed)
    if fps is None:
        parser.error(f"{args.processed} does not give its frame rate")
    # The start is read up to three times. Given a function, rrvqm can start the decoder again. A
    # plain generator works too, and its first seconds are then kept in a temporary file.
    processed = rrvqm.DecodedVideo(lambda: decode(args.processed), fps, name=args.processed)
    result = rrvqm.compare(args.reference, processed)
    print(f"VQM {result.vqm:.3f}, {result.calibration.delay_frames:g} frames late")


if __name__ == "__main__":
    main()
