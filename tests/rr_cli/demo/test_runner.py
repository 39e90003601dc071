import contextlib
import os
import re
import signal
import socket
import subprocess
import sys

import httpx
import psutil
import pytest

from tests.support.servers import clean_environment, wait_until
from tests.support.video import pictures, write_clip

pytestmark = pytest.mark.realtime


@pytest.fixture
def demo(tmp_path_factory):
    """Starts the demo. Afterwards its temporary folder must be empty."""
    folder = tmp_path_factory.mktemp("demo")
    started = []

    def start(*arguments, **variables):
        process = subprocess.Popen(
            [sys.executable, "-m", "rr_cli", "demo", *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            env=clean_environment() | {"TMPDIR": str(folder), **variables},
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with process:
            process.kill()
    wait_until(lambda: not list(folder.glob("rrvqm-demo-*")), 60)


def is_running(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_it_scores_a_users_file_and_ends(demo, tmp_path):
    path = write_clip(tmp_path / "mine.mp4", pictures(300, 320, 180))
    # A user's own settings must not lead the demo to their real store.
    process = demo("--port", 0, "--duration", 3, "--input", path, RRVQM_REDIS="unix:///nowhere")
    printed, logged = process.communicate()
    assert process.returncode == 0, logged
    assert re.match(r"Dashboard: http://127\.0\.0\.1:\d+/", printed)
    for name in ("encoder", "letterboxed", "troubled"):
        assert re.search(rf"{name} +\w+ +VQM 0\.[0-3]\d\d  MOS", printed)
        assert re.search(rf"{name} .* sound [+-]\d ms", printed)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_nothing_running(demo, number):
    process = demo("--port", 0)
    url = process.stdout.readline().split()[1]
    assert httpx.get(url, trust_env=False, timeout=60).status_code == 200
    processes = psutil.Process(process.pid).children(recursive=True)
    assert len(processes) >= 7  # Cleanup, the server, its store and four agents.
    os.killpg(process.pid, number)
    _, logged = process.communicate()
    assert process.returncode == (-number if number == signal.SIGKILL else 0)
    assert "Traceback" not in logged
    wait_until(lambda: not any(map(is_running, processes)), 60)


def test_a_part_that_dies_is_named(demo):
    process = demo("--port", 0)
    process.stdout.readline()
    processes = psutil.Process(process.pid).children()
    next(child for child in processes if "troubled" in child.cmdline()).kill()
    _, logged = process.communicate()
    assert (process.returncode, "troubled receiver was stopped" in logged) == (1, True)
    assert not any(map(is_running, processes))


def test_a_taken_port_is_one_line(demo):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        process = demo("--port", port)
        printed, logged = process.communicate()
    (line,) = logged.splitlines()
    assert (process.returncode, printed, str(port) in line, "--port" in line) == (1, "", True, True)


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [(["--input", "missing.mp4"], 1, "no such file"), (["--duration", "nan"], 2, "above 0")],
)
def test_a_bad_argument_is_one_line(demo, arguments, status, cause):
    process = demo(*arguments)
    (line,) = process.communicate()[1].splitlines()
    assert (process.returncode, cause in line) == (status, True)
