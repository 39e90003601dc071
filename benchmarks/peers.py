"""What rrvqm is measured against, each as a process of its own on one thread.

python -m benchmarks.peers libvmaf|xpsnr|ssim|decode REFERENCE PROCESSED
python -m benchmarks.peers play FILE
"""

import contextlib
import sys
import time

import av

_OPTIONS = {"libvmaf": "n_threads=0", "xpsnr": None, "ssim": None}


def frames(path):
    with av.open(path) as container:
        stream = container.streams.video[0]
        stream.thread_count = 1
        yield from container.decode(stream)


def measure(metric, reference, processed):
    """Runs one of FFmpeg's filters over every pair of frames."""
    graph, inputs = av.filter.Graph(), []
    graph.threads = 1
    for pair in zip(frames(processed), frames(reference), strict=True):
        if metric == "decode":
            continue
        if not inputs:
            node = graph.add(metric, _OPTIONS[metric])
            for pad, frame in enumerate(pair):
                shape = {"width": frame.width, "height": frame.height, "format": frame.format}
                inputs.append(graph.add_buffer(**shape, time_base=frame.time_base))
                inputs[-1].link_to(node, 0, pad)
            node.link_to(graph.add("buffersink"))
            graph.configure()
        for buffer, frame in zip(inputs, pair, strict=True):
            buffer.push(frame)
        with contextlib.suppress(BlockingIOError):
            graph.pull()


def play(path):
    """Decodes a file in a loop at its frame rate, as an agent does."""
    with av.open(path) as container:
        period_s = 1 / float(container.streams.video[0].guessed_rate)
    due_s = time.monotonic()
    while True:
        for _ in frames(path):
            due_s += period_s
            time.sleep(max(due_s - time.monotonic(), 0))


if __name__ == "__main__":
    play(sys.argv[2]) if sys.argv[1] == "play" else measure(*sys.argv[1:])
