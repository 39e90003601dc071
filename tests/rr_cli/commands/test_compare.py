import json

import numpy as np
import pytest
from typer.testing import CliRunner

from rr_cli.main import app
from rrvqm.errors import InputError, SettingError
from rrvqm.picture import Picture
from tests.support.commands import compare, rrvqm
from tests.support.transport import encode_ts
from tests.support.video import pictures, read_frames, write_clip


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


def test_a_file_that_is_cut_short_fails_and_says_why_in_every_output(files, tmp_path):
    short = write_clip(tmp_path / "short.y4m", pictures(100)[:50])
    gate = "compare", files / "reference.y4m", short, "--calibration", "none", "--fail-above", 0.4
    why = "2.00 s of the reference, from 2.00 s: the processed video ends first"
    text, document, rows = rrvqm(*gate), rrvqm(*gate, "--json"), rrvqm(*gate, "--csv", "-")
    allowed = rrvqm(*gate, "--json", "--allow", "freeze", "--allow", "unscored")

    lines = text.stdout.decode().splitlines()
    assert [done.returncode for done in (text, document, rows, allowed)] == [3, 3, 3, 0]
    assert lines[0].endswith("FAILS: unscored") and lines[-1].endswith(f"unscored: {why}")
    assert json.loads(document.stdout)["failures"] == [{"kind": "unscored", "detail": why}]
    assert lines[-1] in rows.stderr.decode() and b"Fails" not in rows.stdout
    assert json.loads(allowed.stdout)["failures"] == []


def test_a_wrong_name_to_allow_is_refused_before_anything_is_read():
    done = rrvqm("compare", "absent.mp4", "absent.ts", "--fail-above", 0.4, "--allow", "mute")

    assert done.returncode == 2
    assert b"--allow must be one of" in done.stderr and b"'audio_lost'" in done.stderr


def test_a_pin_overrides_what_would_be_found(files):
    pins = "--pin", "delay_s=0.08", "--pin", "valid_region=20,20,120,150"
    found = compare(files / "reference.y4m", files / "late.ts", *pins)["calibration"]

    assert (found["delay_frames"], found["pinned"]) == (2, ["delay_s", "valid_region"])
    assert found["valid_region"] == {"top": 20, "left": 20, "bottom": 120, "right": 150}


def run(*arguments):
    result = CliRunner().invoke(app, ["mpqm", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def mpqm(*arguments):
    return json.loads(run(*arguments, "--json"))


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder, clip = tmp_path_factory.mktemp("mpqm"), pictures(50)
    return write_clip(folder / "original.y4m", clip), write_clip(folder / "copy.mp4", clip, crf=30)


@pytest.mark.parametrize("calibration", ["auto", "none"])
def test_a_file_against_itself_is_5(clips, calibration):
    result = mpqm(clips[0], clips[0], "--calibration", calibration)
    assert (result["quality"], result["mpsnr"]) == (5, None)
    assert (result["frames"], result["coverage"]) == (50, 1)


def test_a_late_and_shifted_copy_rates_as_the_aligned_one(clips, tmp_path):
    copy = [frame.picture for frame in read_frames(clips[1])]
    moved = [Picture(np.roll(p.y, (2, -4), (0, 1)), p.cb, p.cr) for p in copy[10:]]
    path = write_clip(tmp_path / "moved.y4m", moved)
    aligned, found = mpqm(*clips), mpqm(clips[0], path)
    assert (found["calibration"]["shift_x"], found["calibration"]["shift_y"]) == (-4, 2)
    assert found["quality"] == pytest.approx(aligned["quality"], abs=0.05)
    assert mpqm(clips[0], path, "--calibration", "none")["quality"] < found["quality"] - 0.5


def test_threads_change_nothing(clips):
    one, two = (mpqm(*clips, "--calibration", "none", "--threads", count) for count in (1, 2))
    assert one == two


def test_the_table_has_every_area_and_the_distance(clips):
    text = run(*clips, "--calibration", "none", "--viewing-distance", 4)
    for expected in ("Contours", "Textures", "Uniform", "vdB", "Worst block", "4 picture heights"):
        assert expected in text


def test_what_is_wrong_is_named(clips):
    with pytest.raises(SettingError, match="picture heights"):
        run(*clips, "--viewing-distance", 0)
    with pytest.raises(InputError, match="absent"):
        run(clips[0], "absent.mp4")
