"""Release 0.1, installed from this repository's history, to run beside the current code.

It is installed once, under `build/`, with no network and no dependencies of its own: it uses those
of the environment that runs the tests. Its compiled kernels are cached by the path of their source,
so a folder that stays in one place also saves compiling them on every run.

`python -m tests.support.releases` does the installing and compiling ahead of the tests.
"""

import fcntl
import shutil
import subprocess
import sys
import zipfile
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
COMMIT_0_1 = "3c88e26c5ab5a5e6f24f211bfa378cd3e56a98ab"
_PACKAGES = "rrvqm", "rr_agent", "rr_server", "rr_cli"
_WARM_UP = """
from rrvqm.monitor import warming
warming.warm_up_agent()
warming.warm_up_server()
"""
"""Only release 0.1 has `rrvqm.monitor`, so this fails if any other version is imported."""


class NoHistoryError(Exception):
    """The release cannot be had from this copy of the project. The message says why."""


@dataclass(frozen=True)
class Release:
    """A release whose packages are installed in `folder`."""

    folder: Path

    @property
    def prelude(self):
        """Python code that makes a process use this release, and log where each package is from.

        Pass it as `first` to `AgentProcess` or `ServerProcess`.
        """
        return (
            "import sys\n"
            f"sys.path.insert(0, {str(self.folder)!r})\n"
            f"for name in {_PACKAGES!r}:\n"
            "    print('imported', *__import__(name).__path__, file=sys.stderr, flush=True)\n"
        )

    def wrote(self, log):
        """True if `log` is that of a process that imported every package from this release."""
        return all(f"imported {self.folder / name}\n" in log for name in _PACKAGES)


def install_0_1():
    """Returns the release, ready to run. Raises `NoHistoryError` if git cannot supply it."""
    _require_commit(COMMIT_0_1)
    release = Release(ROOT / "build" / "releases" / COMMIT_0_1)
    release.folder.parent.mkdir(parents=True, exist_ok=True)
    with release.folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not release.folder.exists():
            _install(COMMIT_0_1, release.folder)
        # Agents that compiled while video flowed would fall behind it.
        _run(sys.executable, "-c", release.prelude + _WARM_UP)
    return release


def _require_commit(commit):
    if shutil.which("git") is None:
        raise NoHistoryError("release 0.1 is installed from git's history, and git is not on PATH")
    asked = subprocess.run(["git", "cat-file", "-e", commit], cwd=ROOT, capture_output=True)
    if asked.returncode:
        raise NoHistoryError(
            f"git cannot read release 0.1 (commit {commit[:7]}) here: "
            "a shallow clone or an sdist does not have it"
        )


def _install(commit, folder):
    """Builds the commit's wheel and unpacks it. `folder` appears only once it is complete."""
    scratch = folder.with_suffix(".partial")
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir()
    _run("git", "archive", "--output", scratch / "source.zip", commit)
    _unzip(scratch / "source.zip", scratch / "source")
    _run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", cwd=scratch / "source")
    (wheel,) = scratch.glob("source/dist/*.whl")
    _unzip(wheel, scratch / "installed")
    (scratch / "installed").rename(folder)
    shutil.rmtree(scratch)


def _unzip(path, folder):
    with zipfile.ZipFile(path) as archive:
        archive.extractall(folder)


def _run(*command, cwd=ROOT):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


if __name__ == "__main__":
    try:
        install_0_1()
    except NoHistoryError as error:
        print(error)
