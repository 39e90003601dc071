"""`rrvqm compare` beside other metrics: whole processes, by the wall clock, on 1080p Y4M.

Run as `python -m benchmarks.speed`, on Linux, on a machine that is otherwise idle. Release 0.1
is run too, if git has it.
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
from tests.support.releases import NoHistoryError, install_0_1
from tests.support.servers import rrvqm_command
from tests.support.video import pictures, write_clip

ROUNDS = 5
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


def medians(commands, files):
    """The median time of each command. They take turns, so a drift in speed affects all alike."""
    rounds = []
    for _ in range(ROUNDS):
        for path in files:
            read_from_disk(path)
        rounds.append([seconds(*command) for command in commands.values()])
    return dict(zip(commands, map(statistics.median, zip(*rounds, strict=True)), strict=True))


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


def old_command(arguments):
    """Release 0.1's command by its label, or nothing if that release cannot be had."""
    try:
        release = install_0_1()
    except NoHistoryError as error:
        print(f"Release 0.1 is left out: {error}")
        return {}
    compileall.compile_dir(release.folder, quiet=1)
    prelude = f"import sys; sys.path.insert(0, {str(release.folder)!r})"
    return {f"Release 0.1: {label('none', 1)}": ([*rrvqm_command(prelude), *arguments], 1)}


def main():
    write_bytecode()
    rrvqm, peer_command = rrvqm_command(), [sys.executable, "-m", "benchmarks.peers"]
    subprocess.run([*rrvqm, "compile"], check=True, capture_output=True)
    clip = hd_clip()
    files = clip.original, clip.decoded
    peers = {"libvmaf": "libvmaf", "xpsnr": "xpsnr", "ssim": "ssim", "Reading alone": "decode"}
    commands = {name: ([*peer_command, peer, *files], 1) for name, peer in peers.items()}
    for mode, threads in product(("none", "auto"), (1, 2)):
        options = "--calibration", mode, "--threads", threads
        commands[label(mode, threads)] = [*rrvqm, "compare", *files, *options], threads
    commands |= old_command(["compare", *files, "--calibration", "none", "--threads", 1])
    with tempfile.TemporaryDirectory() as folder:
        brief = write_clip(Path(folder, "brief.y4m"), pictures(5))
        commands[START_UP] = [*rrvqm, "compare", brief, brief, "--calibration", "none"], 1
        runs = medians(commands | {HELP: ([*rrvqm, "--help"], 1)}, files)
    start_up_s, help_s = runs.pop(START_UP), runs.pop(HELP)
    rows = [
        [name, f"{taken:.2f}", f"{FRAMES / taken:.0f}", f"{runs['libvmaf'] / taken:.1f}"]
        for name, taken in runs.items()
    ]
    print_table([f"{FRAMES} frames of {clip.name}", "Seconds", "Frames/s", "Times libvmaf"], rows)
    print(f"{START_UP} takes {start_up_s:.2f} s, and {HELP} {help_s:.2f} s.")
    for mode in "none", "auto":
        one_s, two_s = runs[label(mode, 1)], runs[label(mode, 2)]
        net = (one_s - start_up_s) / (two_s - start_up_s)
        print(f"Two threads, {mode}: {one_s / two_s:.2f} times one; {net:.2f} less start-up.")


if __name__ == "__main__":
    main()
