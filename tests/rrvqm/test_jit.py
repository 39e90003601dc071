"""Kernels are compiled once, wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import rrvqm

KERNELS = """
from rrvqm.jit import kernel
from rrvqm.factor import FACTOR

@kernel
def scaled(number):
    return [number * FACTOR][0]  # A list needs Numba's runtime.

@kernel(fastmath=True)
def growth(number):
    return scaled(number) - number
"""
PROGRAM = """
import logging
logging.basicConfig(level="INFO")
from rrvqm.kernels import growth, scaled
print(scaled(2), growth(1))
"""


@pytest.fixture
def package(tmp_path):
    """A small install of its own, with the real decorator."""
    folder = tmp_path / "rrvqm"
    folder.mkdir()
    (tmp_path / "tmp").mkdir()
    shutil.copy(Path(rrvqm.__file__).with_name("jit.py"), folder)
    (folder / "__init__.py").touch()
    (folder / "factor.py").write_text("FACTOR = 3")
    (folder / "kernels.py").write_text(KERNELS)
    return folder


def start(package):
    root = package.parent
    places = {"XDG_CACHE_HOME": root / "cache", "TMPDIR": root / "tmp", "NUMBA_CACHE_DIR": ""}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", PROGRAM],
        cwd=root,
        env=os.environ | {name: str(place) for name, place in places.items()},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    """What it printed, and how often it said that it was compiling."""
    output, log = process.communicate(timeout=200)
    assert process.returncode == 0, log
    return output.strip(), log.count("first run only")


def test_processes_that_start_together_leave_a_cache_that_follows_the_source(package):
    together = [start(package), start(package)]
    assert [finish(process)[0] for process in together] == ["6 2", "6 2"]
    assert finish(start(package)) == ("6 2", 0)

    (package / "factor.py").write_text("FACTOR = 5")
    damaged = next(package.glob("__pycache__/kernels.growth*"))
    damaged.write_bytes(damaged.read_bytes()[:100])
    assert finish(start(package)) == ("10 4", 1)


@pytest.mark.parametrize(
    ("blocked", "used"),
    [(["rrvqm/__pycache__"], "cache"), (["rrvqm/__pycache__", "cache"], "tmp")],
)
def test_a_read_only_install_is_cached_elsewhere(package, blocked, used):
    for name in blocked:
        (package.parent / name).touch()  # A file in the folder's place stops even root.
    assert finish(start(package)) == ("6 2", 1)
    assert len(list((package.parent / used).rglob("*.kernel"))) == 2
    assert finish(start(package)) == ("6 2", 0)
