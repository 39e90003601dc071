"""`rrvqm compare` beside other metrics: whole processes, by the wall clock, at 1080p.

Run as `python -m benchmarks.speed [ROUNDS]`, on Linux, on a machine that is otherwise idle. Raw
video shows what the metrics themselves cost. H.264 files show what a user waits for, since every
metric then has to decode both.
"""

import compileall
import importlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

from benchmarks.hd_clip import FRAMES, hd_clip
from benchmarks.ladder import print_table
from tests.support.servers import rrvqm_command
from tests.support.video import pictures, write_clip

ROUNDS = 5
PEERS = {"libvmaf": "libvmaf", "xpsnr": "xpsnr", "ssim": "ssim", "Reading alone": "decode"}
START_UP, HELP = "`compare` of five small frames", "`rrvqm --help`"


def seconds(arguments, cores):
    """The wall-clock time of a command that is held to that many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start_s = time.perf_counter()
    subprocess.run(
        list(map(str, arguments)),
        check=True,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    return time.perf_counter() - start_s


def medians(commands, files, rounds):
    """The median time of each command. They take turns, so a drift in speed affects all alike."""
    taken = []
    for _ in range(rounds):
        for path in files:
            read_from_disk(path)
        taken.append([seconds(*command) for command in commands.values()])
    return dict(zip(commands, map(statistics.median, zip(*taken, strict=True)), strict=True))


def label(mode, threads):
    return f"`compare --calibration {mode} --threads {threads}`"


def write_bytecode():
    """Compiles the sources, as pip does. Under PYTHONDONTWRITEBYTECODE nothing else would."""
    for name in "rrvqm", "rr_agent", "rr_cli", "rr_server", "benchmarks":
        for folder in importlib.import_module(name).__path__:
            compileall.compile_dir(folder, quiet=1)


def read_from_disk(path):
    """Puts a file in the page cache as reading does.

    Linux caches a file that has just been written in smaller pages, which cost more to map.
    """
    with open(path, "rb") as file:
        os.fsync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        while file.read(1 << 20):
            pass


def race(title, files, rounds, start_up_s):
    """Prints the speed of `compare` and of each peer on one pair of files."""
    peer_command = [sys.executable, "-m", "benchmarks.peers"]
    commands = {name: ([*peer_command, peer, *files], 1) for name, peer in PEERS.items()}
    for mode, threads in product(("none", "auto"), (1, 2)):
        options = "--calibration", mode, "--threads", threads
        commands[label(mode, threads)] = [*rrvqm_command(), "compare", *files, *options], threads
    runs = medians(commands, files, rounds)
    rows = [
        [name, f"{taken:.2f}", f"{FRAMES / taken:.0f}", f"{runs['libvmaf'] / taken:.1f}"]
        for name, taken in runs.items()
    ]
    print_table([title, "Seconds", "Frames/s", "Times libvmaf"], rows)
    for mode in "none", "auto":
        one_s, two_s = runs[label(mode, 1)], runs[label(mode, 2)]
        net = (one_s - start_up_s) / (two_s - start_up_s)
        print(f"Two threads, {mode}: {one_s / two_s:.2f} times one; {net:.2f} less start-up.")
    print()


def main(rounds=ROUNDS):
    write_bytecode()
    rrvqm, rounds = rrvqm_command(), int(rounds)
    subprocess.run([*rrvqm, "compile"], check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as folder:
        brief = write_clip(Path(folder, "brief.y4m"), pictures(5))
        commands = {
            START_UP: ([*rrvqm, "compare", brief, brief, "--calibration", "none"], 1),
            HELP: ([*rrvqm, "--help"], 1),
        }
        start_up_s, help_s = medians(commands, [], rounds).values()
    print(f"{START_UP} takes {start_up_s:.2f} s, and {HELP} {help_s:.2f} s.\n")
    clip = hd_clip()
    pairs = {"raw": (clip.original, clip.decoded), "H.264": (clip.master, clip.coded)}
    for kind, files in pairs.items():
        race(f"{FRAMES} frames of {clip.name}, {kind}", files, rounds, start_up_s)


if __name__ == "__main__":
    main(*sys.argv[1:])
