"""`rrvqm compare` and `rrvqm agent` as processes: what they print, and how they exit."""

import json
import wave

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.commands import compare, rrvqm
from tests.support.servers import START_S, free_port, wait_until
from tests.support.transport import encode_ts
from tests.support.video import pictures, read_frames, write_clip


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, clip = tmp_path_factory.mktemp("clips"), pictures(100)
    write_clip(folder / "reference.y4m", clip)
    write_clip(folder / "reference.yuv", clip, container="rawvideo")
    write_clip(folder / "late.ts", clip[:1] * 3 + clip[:97], crf=30)
    write_clip(folder / "short.y4m", clip[:3])
    write_clip(folder / "tiny.y4m", pictures(10, 16, 16))
    with wave.open(str(folder / "sound.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(16000))
    return folder


def test_the_table_says_what_each_parameter_cost(files):
    pair = files / "reference.y4m", files / "late.ts"
    done, result = rrvqm("compare", *pair), compare(*pair)

    lines = done.stdout.decode().splitlines()
    assert done.returncode == 0
    assert lines[0].startswith(f"VQM {result['vqm']:.3f}") and result["rating"] in lines[0]
    for name, cost in result["contributions"].items():
        assert any(line.startswith(name) and f"{cost:.3f}" in line for line in lines)
    assert "3 frames (0.120 s)" in done.stdout.decode()


def test_the_document_has_the_promised_fields(files):
    result = compare(
        files / "reference.y4m", files / "late.ts", "--profile", "compact", "--budget", "200k"
    )

    assert (result["model"], result["profile"]) == ("general", "compact")
    assert result["mos"] == pytest.approx(5 - 4 * result["vqm"])
    assert result["parameters"].keys() == result["contributions"].keys()
    assert (result["source_frames"], result["window_s"], result["coverage"]) == ([0, 95], 3.8, 1)
    assert [score["source_frames"] for score in result["timeline"]] == [[0, 50], [0, 75]]
    assert result["vqm_error"] > 0
    assert (
        100 < result["bandwidth"]["source_kbps"] <= 200 >= result["bandwidth"]["destination_kbps"]
    )


def test_standard_input_and_headerless_video_give_the_files_result(files):
    expected = compare(files / "reference.y4m", files / "late.ts")["vqm"]
    raw = (
        files / "reference.yuv",
        "-",
        "--size",
        "176x144",
        "--pixel-format",
        "yuv420p",
        "--fps",
        25,
    )
    done = rrvqm("compare", *raw, "--json", stdin=(files / "late.ts").read_bytes())

    assert json.loads(done.stdout)["vqm"] == expected


def test_a_budget_without_compact_earns_a_warning(files):
    pair = "compare", files / "reference.y4m", files / "late.ts", "--budget", "200k"
    done = rrvqm(*pair)

    assert done.returncode == 0
    assert "--budget has no effect on the exact profile" in done.stderr.decode()
    assert "--budget" not in rrvqm(*pair, "--profile", "compact").stderr.decode()


def test_a_change_of_pid_codec_and_size_is_one_event(files):
    clip = pictures(100)
    larger = [frame.scale(352, 288) for frame in read_frames(files / "reference.y4m")[50:]]
    data = encode_ts(clip[:50]) + encode_ts(larger, first=50, pid=0x200, codec="mpeg2video")
    (files / "changed.ts").write_bytes(data)
    result = compare(files / "reference.y4m", files / "changed.ts", "--program", 7)

    [event] = result["events"]
    assert (event["type"], event["start"], result["unscored"]) == ("format_changed", 2, [])
    assert "352x288" in event["detail"]
    assert "from h264 on PID 256 to mpeg2video on PID 512" in event["detail"]


def test_a_score_above_the_threshold_is_printed_and_exits_3(files):
    pair = "compare", files / "reference.y4m", files / "late.ts"
    failed = rrvqm(*pair, env={"RRVQM_FAIL_ABOVE": "0.01"})

    assert (failed.returncode, failed.stdout[:3]) == (3, b"VQM")
    assert rrvqm(*pair, "--fail-above", 0.9).returncode == 0


def test_a_pin_overrides_what_would_be_found(files):
    pins = "--pin", "delay_s=0.08", "--pin", "valid_region=20,20,120,150"
    found = compare(files / "reference.y4m", files / "late.ts", *pins)["calibration"]

    assert (found["delay_frames"], found["pinned"]) == (2, ["delay_s", "valid_region"])
    assert found["valid_region"] == {"top": 20, "left": 20, "bottom": 120, "right": 150}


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


def test_an_agent_keeps_trying_a_server_that_is_down(files):
    with AgentProcess(files / "late.ts", f"127.0.0.1:{free_port()}", "a", "b", "--loop") as agent:
        wait_until(lambda: "connection refused; retrying" in agent.log, START_S)

        assert agent.stop() == 0
        assert "Traceback" not in agent.log


def test_help_loads_nothing_heavy():
    done = rrvqm("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})

    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "av", "fastapi", "redis", "pydantic"}
