"""What real agents cost on 1080p30 H.264 at 8 Mb/s, compared with only decoding it.

Run as `python -m benchmarks.agents [SECONDS]`, on a machine that is otherwise idle. The clip is
played in a loop.
"""

import subprocess
import sys
import tempfile
import time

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


def run_profile(clip, profile, duration_s):
    """Runs a source, a destination, a server and a bare decoder, all at once on this machine."""
    bare = [sys.executable, "-m", "benchmarks.peers", "play", clip.coded]
    with (
        tempfile.TemporaryDirectory() as folder,
        ServerProcess(folder) as server,
        AgentProcess(clip.coded, server.url, "hd", None, "--loop", "--profile", profile) as source,
        subprocess.Popen(bare) as decoder,
    ):
        try:
            source.wait_connected()
            with AgentProcess(clip.coded, server.url, "hd", "tv", "--loop") as destination:
                wait_until(lambda: server.scores("hd", "tv"), 120)
                processes = decoder, source.process, destination.process, server.process
                figures = watch([process.pid for process in processes], duration_s)
                scores, state = server.scores("hd", "tv"), server.receiver("hd", "tv")
        finally:
            decoder.kill()
    coverage = min(score["coverage"] for score in scores)
    return figures, f"least coverage {coverage:g}, {state['input']['shed_slices']} slices shed"


def main(duration_s=10 * LOOP_S):
    clip = hd_clip()
    start_s = time.process_time()
    count = sum(1 for _ in frames(str(clip.coded)))
    flat_out_ms = 1000 * (time.process_time() - start_s) / count
    rows, notes = [], []
    for profile in "full", "compact":
        figures, note = run_profile(clip, profile, duration_s)
        notes.append(f"`{profile}`: {note}.")
        for name, (ms, *memory) in zip(
            ("decoder", "source", "destination", "server"), figures, strict=True
        ):
            ratios = f"{ms / figures[0][0]:.2f}", f"{ms / flat_out_ms:.2f}"
            rows.append(
                [f"{profile}: {name}", f"{ms:.2f}", *ratios, *(f"{mb:.0f}" for mb in memory)]
            )
    memory = f"MB at {duration_s / 10:.0f} s", f"MB at {duration_s:.0f} s", "Peak MB"
    print_table(["Process", "CPU ms a frame", "Times the decoder", "Times flat out", *memory], rows)
    print(f"\nDecoding flat out takes {flat_out_ms:.2f} ms a frame.", *notes)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
