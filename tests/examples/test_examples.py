"""Each example, run as its docstring says."""

import runpy
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pytest

import rrvqm
from rrvqm.schema import Event
from tests.support.seeding import seed_receiver
from tests.support.servers import ServerProcess, clean_environment
from tests.support.video import pictures, write_clip

EXAMPLES = Path(__file__).parents[2] / "examples"


def start(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    # A shell has its background jobs ignore Ctrl-C, and the example would inherit that.
    allow_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    return subprocess.Popen(
        command, text=True, env=clean_environment(), preexec_fn=allow_ctrl_c, **output
    )


@pytest.fixture
def run(monkeypatch, capsys):
    """Runs an example in this process, and returns what it printed and its exit status."""

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        status = 0
        try:
            runpy.run_path(EXAMPLES / name, run_name="__main__")
        except SystemExit as ending:
            status = ending.code or 0
        return "".join(capsys.readouterr()), status

    return run


@pytest.fixture(scope="module")
def clip():
    return pictures(100)


@pytest.fixture(scope="module")
def master(clip, tmp_path_factory):
    return write_clip(tmp_path_factory.mktemp("master") / "master.y4m", clip)


@pytest.mark.parametrize(
    ("frames", "crf", "status", "words"),
    [(100, 14, 0, "VQM 0."), (100, 45, 3, "FAIL: vqm: the whole video"), (60, 14, 3, "ends first")],
)
def test_gate_encode(run, clip, master, tmp_path, frames, crf, status, words):
    encode = write_clip(tmp_path / "encode.mp4", clip[:frames], crf=crf)
    printed, returned = run("gate_encode.py", master, encode)

    assert (returned, words in printed) == (status, True), printed


def test_gate_encode_without_an_encode(run, master):
    expected = "cannot score the encode: absent.mp4: no such file\n"

    assert run("gate_encode.py", master, "absent.mp4") == (expected, 1)


@pytest.mark.parametrize("fps", [25, 50])
def test_own_decoder(run, clip, tmp_path, fps):
    master = write_clip(tmp_path / "master.y4m", clip, fps=fps)
    late = write_clip(tmp_path / "late.ts", clip[:1] * 3 + clip, fps=fps, crf=30)
    expected = f"VQM {rrvqm.compare(master, late).vqm:.3f}, 3 frames late\n"

    assert run("own_decoder.py", master, late) == (expected, 0)


@pytest.mark.realtime
def test_follow_scores(tmp_path):
    with (
        ServerProcess(tmp_path) as server,
        start("follow_scores.py", "news", "--server", server.url) as example,
    ):
        try:
            assert example.stdout.readline() == "following news\n"
            now_s = time.time()
            events = [Event("delay_changed", now_s, now_s, "by 2 s"), Event("freeze", now_s)]
            seed_receiver(server.redis_url, "news", "leeds", [0.7] * 9, events=events)
            awaited = {"VQM 0.700 (poor)", "freeze began", "alert poor_quality is firing"}
            awaited.add("delay_changed: by 2 s")
            while awaited:
                line = example.stdout.readline()
                assert line.startswith("leeds: "), line
                awaited.discard(line.removeprefix("leeds: ").strip())
            example.send_signal(signal.SIGINT)

            assert example.wait(60) == 0
        finally:
            example.kill()
