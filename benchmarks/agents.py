"""What real agents cost on 1080p30 H.264 at 8 Mb/s, compared with only decoding it.

Run as `python -m benchmarks.agents [SECONDS [PROFILE...]]`, on a machine that is otherwise idle.
The clip is played in a loop.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack

import numpy as np
import psutil

from benchmarks.hd_clip import FPS, FRAMES, hd_clip
from benchmarks.ladder import print_table
from benchmarks.peers import frames
from tests.support.agent_process import AgentProcess
from tests.support.servers import ServerProcess, wait_until

LOOP_S = FRAMES / FPS


def cpu_s(pid):
    times = psutil.Process(pid).cpu_times()
    return times.user + times.system


def megabytes(pid, field):
    with open(f"/proc/{pid}/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1000


def watch(pids, duration_s):
    """For each process: ms of CPU a frame, median MB in the first and last tenth, and peak MB."""
    before, samples = [cpu_s(pid) for pid in pids], []
    for _ in range(100):
        time.sleep(duration_s / 100)
        samples.append([megabytes(pid, "VmRSS") for pid in pids])
    early, late = np.median(samples[:10], axis=0), np.median(samples[-10:], axis=0)
    return [
        (1000 * (cpu_s(pid) - spent) / (duration_s * FPS), first, last, megabytes(pid, "VmHWM"))
        for pid, spent, first, last in zip(pids, before, early, late, strict=True)
    ]


def start_channel(stack, clip, profile):
    """Starts a server, a source and a destination, and returns them once there is a score."""
    folder = stack.enter_context(tempfile.TemporaryDirectory())
    server = stack.enter_context(ServerProcess(folder))
    source, destination = (
        stack.enter_context(
            AgentProcess(clip.coded, server.url, "hd", *flags, "--loop")
        ).wait_connected()
        for flags in ((None, "--profile", profile), ("tv",))
    )
    wait_until(lambda: server.scores("hd", "tv"), 120)
    return {"source": source, "destination": destination, "server": server}


def health(server):
    coverage = min(score["coverage"] for score in server.scores("hd", "tv"))
    shed = server.receiver("hd", "tv")["input"]["shed_slices"]
    return f"least coverage {coverage:g}, {shed} slices shed"


def run_profile(clip, profile, duration_s):
    """Runs a bare decoder and a channel at the same time.

    Returns the figures of each process by its name, and the channel's health.
    """
    bare = [sys.executable, "-m", "benchmarks.peers", "play", clip.coded]
    with ExitStack() as stack:
        decoder = stack.enter_context(subprocess.Popen(bare))
        stack.callback(decoder.kill)
        parts = start_channel(stack, clip, profile)
        pids = {"decoder": decoder.pid} | {role: part.process.pid for role, part in parts.items()}
        figures = dict(zip(pids, watch(list(pids.values()), duration_s), strict=True))
        return figures, health(parts["server"])


def main(duration_s=4 * LOOP_S, *profiles):
    clip, duration_s = hd_clip(), float(duration_s)
    start_s = time.process_time()
    count = sum(1 for _ in frames(str(clip.coded)))
    flat_out_ms = 1000 * (time.process_time() - start_s) / count
    rows, notes = [], []
    for profile in profiles or ("full", "compact"):
        figures, note = run_profile(clip, profile, duration_s)
        notes.append(f"{profile}: {note}.")
        decoder_ms = figures["decoder"][0]
        for name, (ms, *memory) in figures.items():
            ratios = f"{ms / decoder_ms:.2f}", f"{ms / flat_out_ms:.2f}"
            rows.append(
                [f"{profile}: {name}", f"{ms:.2f}", *ratios, *(f"{mb:.0f}" for mb in memory)]
            )
    memory = f"MB at {duration_s / 10:.0f} s", f"MB at {duration_s:.0f} s", "Peak MB"
    print_table(["Process", "CPU ms a frame", "Times the decoder", "Times flat out", *memory], rows)
    print(f"\nDecoding flat out takes {flat_out_ms:.2f} ms a frame.", *notes, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
