"""How the process ends while one of its threads is still waiting for video inside FFmpeg."""

import socket
import subprocess
import sys
from contextlib import ExitStack

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.servers import ServerProcess
from tests.support.video import free_udp_port

pytestmark = pytest.mark.realtime

# Libraries' exit handlers run once Python has gone. This one takes as long as on a busy machine.
SLOW_EXIT = """
import ctypes
libc = ctypes.CDLL(None)
libc.__cxa_atexit(libc.usleep, ctypes.c_void_p(500_000), None)
"""

LINGERING = """
import atexit, sys, threading
from rr_cli import main
from rrvqm.errors import InputError, SettingError

@main.app.command()
def linger():
    threading.Thread(target=threading.Event().wait, daemon=True).start()
    atexit.register(print, "and tidied", end="")
    print("said", end=" ")
    {ending}

sys.argv[1:] = ["linger"]
main.run()
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with ServerProcess(tmp_path_factory.mktemp("server")) as running:
        yield running


@pytest.mark.parametrize("scheme", ["udp", "tcp", "http", "rtsp"])
def test_an_agent_that_is_stopped_on_a_silent_input_ends_cleanly(server, scheme):
    with ExitStack() as stack:
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        port = free_udp_port() if scheme == "udp" else silent.getsockname()[1]
        video = f"{scheme}://127.0.0.1:{port}"
        agent = stack.enter_context(AgentProcess(video, server.url, "tv", scheme, first=SLOW_EXIT))

        assert agent.wait_connected().stop() == 0, agent.log


@pytest.mark.parametrize(
    ("ending", "status", "error"),
    [
        ("pass", 0, ""),
        ("raise InputError('no video')", 1, "rrvqm: no video"),
        ("raise SettingError('no such flag')", 2, "rrvqm: no such flag"),
        ("raise ValueError('a bug')", 1, "ValueError: a bug"),
        ("sys.exit()", 0, ""),
        ("sys.exit(7)", 7, ""),
    ],
)
def test_a_lingering_thread_changes_neither_status_nor_output(ending, status, error):
    command = [sys.executable, "-c", LINGERING.format(ending=ending)]

    ended = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)

    assert (ended.returncode, ended.stdout) == (status, "said and tidied")
    assert ended.stderr.strip().rpartition("\n")[2] == error
