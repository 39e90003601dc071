"""Kernels are compiled once, wherever the package is installed."""

import os
import shutil
import subprocess
import sys
from functools import partial

import pytest

from rrvqm import jit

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
    shutil.copy(jit.__file__, folder)
    (folder / "__init__.py").touch()
    (folder / "factor.py").write_text("FACTOR = 3")
    (folder / "kernels.py").write_text(KERNELS)
    return folder


def start(package, then=""):
    root = package.parent
    places = {"XDG_CACHE_HOME": root / "cache", "TMPDIR": root / "tmp", "NUMBA_CACHE_DIR": ""}
    return subprocess.Popen(
        [sys.executable, "-B", "-c", PROGRAM + then],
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


def test_kernels_that_no_folder_takes_still_run_and_are_counted(package):
    for name in "rrvqm/__pycache__", "cache", f"tmp/rrvqm-kernels-{os.getuid()}":
        (package.parent / name).touch()
    report = "from rrvqm.jit import cache_use; print(cache_use.unsaved, len(cache_use.folders))"
    assert finish(start(package, report)) == ("6 2\n2 0", 1)


@pytest.mark.parametrize(
    ("statement", "imported"),
    [
        ("from rrvqm.parts.second import FACTOR", "parts/second.py"),
        ("from rrvqm.parts import first, second", "parts/second.py"),
        ("from rrvqm.parts import first as one, second as two", "parts/second.py"),
        ("from rrvqm.parts import (\n    first,\n    second,\n)", "parts/first.py"),
        ("from rrvqm.parts import (\n    first,  # (A remark.)\n    second,\n)", "parts/second.py"),
        ("from rrvqm.parts import FACTOR", "parts/__init__.py"),
        ("from rrvqm import parts", "parts/__init__.py"),
        ("from rrvqm.parts import first, second", "indirect.py"),
    ],
)
def test_the_stamp_follows_what_is_imported_and_nothing_else(
    tmp_path, monkeypatch, statement, imported
):
    monkeypatch.setattr(jit, "_PACKAGE", tmp_path)
    (tmp_path / "parts").mkdir()
    for name in "parts/__init__.py", "parts/first.py", "parts/unused.py", "indirect.py":
        (tmp_path / name).write_text("FACTOR = 3\n")
    (tmp_path / "parts/second.py").write_text("from rrvqm.indirect import FACTOR\n")
    source = tmp_path / "kernels.py"
    source.write_text(f"{statement}\n\nunused = 1\n")
    stamp = partial(jit._stamp.__wrapped__, source)
    before = stamp()

    (tmp_path / "parts/unused.py").write_text("FACTOR = 5\n")
    assert stamp() == before
    (tmp_path / imported).write_text("FACTOR = 5\n")
    assert stamp() != before
