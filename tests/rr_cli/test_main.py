"""How every command starts, and how its failures reach the user."""

import pytest

from tests.support.commands import rrvqm
from tests.support.servers import free_port


def causes(done):
    return [
        line for line in done.stderr.decode().splitlines() if line.startswith(("rrvqm:", "Trace"))
    ]


@pytest.mark.parametrize("command", ["compare", "source", "destination"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.mp4", "no such file"),
        ("sound.wav", "no video"),
        ("tiny.y4m", "too small"),
        ("short.y4m", "too short"),
    ],
)
def test_bad_input_is_one_line_that_names_the_cause(files, command, name, cause):
    agent = "agent", command, files / name, "--channel", "a", "--server", f"127.0.0.1:{free_port()}"
    words = {"compare": ("compare", files / name, files / name), "source": agent}
    done = rrvqm(*words.get(command, (*agent, "--receiver", "b")))

    (line,) = causes(done)
    assert (done.returncode, done.stdout) == (1, b"")
    assert name in line and cause in line.lower()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["compare", "a", "b", "--pin", "shift=1"], "does not know 'shift'"),
        (["compare", "a", "b", "--pin", "shift_x=21"], "shift_x"),
        (["compare", "a", "b", "--fps", "1/0"], "--fps"),
        (["compare", "a", "b", "--budget", "lots"], "--budget"),
        (["compare", "-", "-"], "standard input"),
        (["agent", "source", "a", "--channel", "a b"], "--channel must be"),
    ],
)
def test_a_bad_setting_exits_2(words, cause):
    done = rrvqm(*words)

    assert done.returncode == 2
    assert [cause in line for line in causes(done)] == [True]


def test_help_loads_nothing_heavy():
    done = rrvqm("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})

    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "av", "fastapi", "redis", "pydantic"}


def test_a_usage_error_does_not_repeat_the_secrets_in_a_url():
    done = rrvqm("compare", "a", "b", "http://user:hunter2@127.0.0.1/hunter2/live.m3u8?k=hunter2")

    assert (done.returncode, b"live.m3u8" in done.stderr) == (2, True)
    assert b"hunter2" not in done.stderr
