"""`rrvqm.compare`, as a program calls it."""

import gc
import json
import pickle
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import psutil
import pytest

import rrvqm
from rrvqm.offline.report import describe
from tests.rrvqm.model.clips import painted
from tests.support import commands
from tests.support.video import pictures, read_frames, write_clip


@pytest.fixture(scope="module")
def clip():
    return pictures(100)


@pytest.fixture(scope="module")
def pair(clip, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    late = write_clip(folder / "late.ts", clip[:1] * 3 + clip[:97], crf=30)
    return write_clip(folder / "reference.y4m", clip), late


@pytest.fixture(scope="module")
def result(pair):
    return rrvqm.compare(*pair)


def test_the_result_is_typed_and_frozen(result):
    assert isinstance(result, rrvqm.Comparison)
    assert (result.calibration.delay_frames, result.calibration.delay_s) == (3, pytest.approx(0.12))
    assert [score.source_frames for score in result.timeline] == [(0, 50), (0, 75)]
    assert {part.input for part in result.unscored} == {"reference", "processed"}
    assert (result.events, result.input_warnings, result.format.fps) == ((), (), 25)
    assert result.bandwidth.source_kbps > result.bandwidth.source_calibration_kbps > 0
    assert pickle.loads(pickle.dumps(result)) == result
    with pytest.raises(AttributeError):
        result.vqm = 0


def test_to_dict_is_what_the_command_prints(pair):
    flags = "--profile", "compact", "--budget", "200k", "--seed", 7, "--pin", "gain=1"
    result = rrvqm.compare(*pair, profile="compact", budget="200k", seed=7, pins={"gain": 1})

    assert json.dumps(result.to_dict()) == json.dumps(commands.compare(*pair, *flags))
    assert result.to_dict()["source_frames"] == [0, 95]
    assert list(result.to_dict())[-7:] == [
        *("calibration", "unscored", "format", "events", "source_events", "timeline", "bandwidth")
    ]


def test_input_options_describe_headerless_video(clip, pair, result, tmp_path):
    raw = write_clip(tmp_path / "reference.yuv", clip, container="rawvideo")
    options = {"size": (176, 144), "pixel_format": "yuv420p", "fps": Fraction(25)}

    assert rrvqm.compare(str(raw), pair[1], input_options=options).vqm == result.vqm


def test_a_path_named_dash_is_a_file(pair, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("-").write_bytes(pair[0].read_bytes())

    assert rrvqm.compare(Path("-"), Path("-"), calibration="none").vqm == 0


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("reference", None),
        ("processed", [b"frame"]),
        ("processed", "a\0b"),
        ("profile", "Compact"),
        ("calibration", False),
        ("pins", {"shift_y": -21}),
        ("budget", float("nan")),
        ("budget", "lots"),
        ("budget", "2G"),
        ("seed", -1),
        ("seed", 1.5),
        ("threads", 0),
        ("threads", True),
        ("progress", True),
        ("input_options", "fps=25"),
        ("input_options", {"pix_fmt": "nv12"}),
        ("input_options", {"pixel_format": "yuv"}),
        ("input_options", {"fps": float("nan")}),
        ("input_options", {"size": (0, 144)}),
        ("input_options", {"ca_file": Path("absent.pem")}),
    ],
)
def test_a_bad_argument_is_named_before_anything_is_opened(name, value):
    with pytest.raises(rrvqm.SettingError, match=f"^{name}") as raised:
        rrvqm.compare(**{"reference": "absent.y4m", "processed": "absent.ts", name: value})

    assert "--" not in str(raised.value)


@pytest.mark.parametrize("key", ["pixel_format", "ca_file"])
def test_a_bad_input_option_is_named_by_its_key(key):
    with pytest.raises(rrvqm.SettingError, match=f"^input_options: {key} '?absent"):
        rrvqm.compare("a", "b", input_options={key: "absent"})


def test_pins_need_calibration():
    with pytest.raises(rrvqm.SettingError, match="pins need calibration='auto'"):
        rrvqm.compare("a", "b", pins={"shift_x": 0}, calibration="none")


def test_progress_rises_within_each_stage_on_the_callers_thread(pair):
    calls = []
    rrvqm.compare(
        *pair[::-1], threads=3, progress=lambda p: calls.append((p, threading.get_ident()))
    )

    steps = [(progress.stage, progress.frames) for progress, _ in calls]
    assert steps == sorted(steps)
    assert (steps[0][0], calls[-1][0]) == ("aligning", rrvqm.Progress("scoring", 100, 100))
    assert {thread for _, thread in calls} == {threading.get_ident()}


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize(
    ("calibration", "stage"), [("auto", "aligning"), ("auto", "scoring"), ("none", "scoring")]
)
def test_an_exception_in_the_callback_cancels_and_ends_the_threads(
    pair, calibration, stage, threads
):
    def cancel(progress):
        if progress.stage == stage and progress.frames > 10:
            raise KeyboardInterrupt

    before = set(threading.enumerate())
    # The traceback is kept, so that nothing is tidied up merely by being collected.
    with pytest.raises(KeyboardInterrupt) as _raised:
        rrvqm.compare(*pair, calibration=calibration, threads=threads, progress=cancel)

    assert set(threading.enumerate()) <= before


def test_cancelling_removes_the_slices_that_went_to_disk(tmp_path, monkeypatch):
    def on_disk():
        return list(tmp_path.glob("rrvqm-*/[0-9]*"))

    def cancel(_):
        if on_disk():
            raise KeyboardInterrupt

    # After a skip, the reference is read far ahead to find the lock again.
    film = pictures(600, seed=8)
    videos = rrvqm.DecodedVideo(film, 25), rrvqm.DecodedVideo(film[:100] + film[500:], 25)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with pytest.raises(KeyboardInterrupt) as _raised:
        rrvqm.compare(*videos, progress=cancel)

    assert on_disk() == []


def test_calls_on_several_threads_agree(pair, result):
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda count: rrvqm.compare(*pair, threads=count), (1, 2, 3)))

    assert results == [result] * 3


def test_it_prints_nothing_and_returns_its_warnings(clip, pair, tmp_path):
    raw = write_clip(tmp_path / "short.yuv", clip[:50], container="rawvideo")
    program = """
import logging, sys, threading, rrvqm
result = rrvqm.compare(*sys.argv[1:], calibration="none", input_options={"size": (176, 144)})
assert "short.yuv: has no frame rate" in result.input_warnings[0]
assert (logging.getLogger().handlers, threading.active_count()) == ([], 1)
"""
    done = subprocess.run([sys.executable, "-c", program, pair[0], raw], capture_output=True)

    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_it_leaves_no_file_open_for_the_garbage_collector(pair):
    gc.collect()
    gc.disable()
    try:
        rrvqm.compare(*pair)
        still_open = {Path(file.path) for file in psutil.Process().open_files()}
    finally:
        gc.enable()

    assert not still_open & set(pair)


def test_a_rectangle_can_be_ignored_without_calibration(clip):
    box = 20, 20, 50, 90
    with_logo = [painted(picture, box, y=235) for picture in clip[:10]]
    videos = rrvqm.DecodedVideo(clip[:10], 25), rrvqm.DecodedVideo(with_logo, 25)

    result = rrvqm.compare(*videos, calibration="none", pins={"ignore": [box]})

    assert (result.vqm, result.calibration.pinned) == (0, ("ignore",))
    assert result.calibration.ignored[0].right == 90


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pins": {"ignore": [(144, 0, 200, 99)]}}, "ignore=144,0,200,99 lies outside.*176x144"),
        ({"pins": {"ignore": [(80, 0, 99, 9)]}, "max_height": 72}, "scored at 88x72"),
        ({"pins": {"ignore": [(0, 0, 70, 176), (80, 0, 144, 176)]}}, "leave nothing to score"),
        ({"pins": {"ignore": (0, 0, 70, 176)}}, "ignore takes a list of rectangles"),
        ({"pins": {"geometry": (0, 176, 144, 352)}}, "geometry lies outside the processed video"),
        ({"max_height": 0}, "max_height must be from 20 to 8192"),
    ],
)
def test_rectangles_and_heights_that_cannot_be_meant_are_refused(pair, options, message):
    with pytest.raises(rrvqm.SettingError, match=message):
        rrvqm.compare(*pair, **options)


def test_max_height_scales_each_video_once_from_its_own_size(pair, tmp_path):
    def scaled(path, width, height):
        frames = read_frames(path)[:50]
        name = f"{path.stem}-{height}.y4m"
        return write_clip(tmp_path / name, [frame.scale(width, height) for frame in frames])

    processed = scaled(pair[1], 132, 108)
    by_hand = rrvqm.compare(scaled(pair[0], 88, 72), scaled(processed, 88, 72), calibration="none")

    limited = rrvqm.compare(pair[0], processed, max_height=72, calibration="none")

    assert (limited.format, limited.parameters) == (by_hand.format, by_hand.parameters)


def test_a_reference_larger_than_hd_is_scored_at_1080_rows_unless_asked_otherwise(caplog):
    video = rrvqm.DecodedVideo(pictures(5, 1280, 1200), 25)

    usual = rrvqm.compare(video, video, calibration="none")
    whole = rrvqm.compare(video, video, calibration="none", max_height=1200)

    assert (usual.format.width, usual.format.height) == (1152, 1080)
    assert (whole.format.width, whole.format.height) == usual.reference_size == (1280, 1200)
    assert "1152x1080, scaled from 1280x1200" in describe(usual)
    assert "scaled from" not in describe(whole)
    assert not caplog.messages
