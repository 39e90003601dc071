"""The wheel holds every file that the product needs, and a fresh install of it runs."""

import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support.servers import clean_environment

pytestmark = pytest.mark.realtime

ROOT = Path(__file__).parents[2]
PACKAGES = ("shared/rrvqm", "rr_agent", "rr_server", "rr_cli")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from only the files that the Dockerfile copies."""
    source = tmp_path_factory.mktemp("source")
    admitted = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    for names in re.findall(r"^COPY (?!--)(.*) \S+$", (ROOT / "Dockerfile").read_text(), re.M):
        for name in names.split():
            assert name in admitted
            if (ROOT / name).is_dir():
                ignore = shutil.ignore_patterns("__pycache__")
                shutil.copytree(ROOT / name, source / name, ignore=ignore)
            else:
                shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel"], cwd=source, check=True
    )
    return next((source / "dist").glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_packages_and_no_other(wheel):
    source = wheel.parents[1]
    expected = {
        path.relative_to((source / package).parent).as_posix()
        for package in PACKAGES
        for path in (source / package).rglob("*")
        if path.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
        entry_points = archive.read(next(n for n in names if n.endswith("entry_points.txt")))
    assert {name for name in names if ".dist-info/" not in name} == expected
    assert any(name.endswith("index.html") for name in names)
    assert b"rrvqm = rr_cli.main:run" in entry_points


@pytest.mark.skipif(
    not os.environ.get("RRVQM_TEST_INSTALL"),
    reason="it downloads every dependency twice; set RRVQM_TEST_INSTALL=1 to run it",
)
@pytest.mark.timeout(900)
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_a_fresh_install_runs_the_demo_from_anywhere(tmp_path, wheel, origin):
    venv.create(tmp_path / "venv", with_pip=True)
    commands = tmp_path / "venv/bin"
    target = wheel if origin == "wheel" else f"git+{ROOT.as_uri()}"
    subprocess.run([commands / "pip", "install", "--quiet", target], check=True)
    printed = subprocess.check_output(
        [commands / "rrvqm", "demo", "--port", "0", "--duration", "20"],
        cwd=tmp_path,
        env=clean_environment(),
        text=True,
    )
    assert len(re.findall(r"letterboxed +locked +VQM 0\.[0-2]", printed)) >= 6
