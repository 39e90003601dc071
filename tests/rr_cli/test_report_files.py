"""`rrvqm compare --csv` and `--report`, as a user gets them."""

import base64
import csv
import io
import os
import re
import threading
from functools import cache
from itertools import product

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from rr_cli.report_files import OutputFile, write_all
from rrvqm.errors import AlignmentError, InputError, RrvqmError, SettingError
from tests.support.browser import chromium, fits_its_window, watched_page
from tests.support.commands import compare, rrvqm
from tests.support.impairments import black, shifted
from tests.support.transport import by_frame, encode_ts
from tests.support.video import pictures, write_clip

HOSTILE_NAME = '=<img src=x onerror="alert(1)">&amp;\udcff.ts'


@cache
def original():
    return pictures(410, 320, 180, seed=3)


def rows_of(path):
    return list(csv.DictReader(io.StringIO(path.read_text("utf-8-sig"))))


def pairs_of(page):
    found = re.findall(r"data:image/jpeg;base64,([^\"]+)", page)
    images = [Image.open(io.BytesIO(base64.b64decode(text))) for text in found]
    arrays = [np.asarray(image.convert("L"), float) for image in images]
    return list(zip(arrays[::2], arrays[1::2], strict=True))


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """Starts 10 frames in, shifted. It loses packets at 3 s, and is another programme from 8 s."""
    folder, clip = tmp_path_factory.mktemp("faulty"), original()
    shown = [shifted(picture, 6, 4) for picture in clip[10:]]
    shown[200:300] = pictures(100, 320, 180, seed=9)
    coded = by_frame(encode_ts(shown, gop=25))
    coded[76:90] = [datagrams[::2] for datagrams in coded[76:90]]
    pair = write_clip(folder / "reference.y4m", clip), folder / HOSTILE_NAME
    pair[1].write_bytes(b"".join(b"".join(datagrams) for datagrams in coded))
    result = compare(*pair, "--csv", folder / "a.csv", "--report", folder / "a.html")
    return pair, result, rows_of(folder / "a.csv"), folder / "a.html"


def test_the_result_is_the_same_without_the_files_and_with_other_threads(faulty):
    pair, result, *_ = faulty
    assert compare(*pair, "--threads", 1) == result


def test_each_second_has_its_score_or_the_reason_for_none(faulty):
    _, result, rows, _ = faulty

    assert [row["time_s"] for row in rows] == [str(second) for second in range(16)]
    for row in rows[8:12]:
        filled = {name: cell for name, cell in row.items() if cell and name != "time_s"}
        assert filled == {
            "coverage": "0",
            "events": "content_mismatch",
            "not_measured": "the pictures do not match",
        }
    measured = rows[:7] + rows[13:]
    assert {row["delay_s"] for row in measured} == {"-0.4"}
    assert max(measured, key=lambda row: float(row["second_vqm"])) is rows[3]
    assert [row["cause"] for row in rows[:3] + rows[4:7]] == [""] * 3 + ["packet loss"] * 3
    for score in result["timeline"][:5]:
        row = rows[int(score["time"])]
        assert float(row["vqm"]) == pytest.approx(score["vqm"], abs=1e-4)
        assert float(row["hv_gain"]) == pytest.approx(score["contributions"]["hv_gain"], abs=1e-4)


def test_the_pairs_show_the_same_frame_with_the_shift_undone(faulty):
    page = faulty[-1].read_text()
    frames, pairs = map(int, re.findall(r"source frame (\d+)", page)), pairs_of(page)

    def nearest(image, frame):
        """The offset in frames, rows and columns at which the reference matches best."""

        def error(offset):
            luma = np.roll(original()[frame + offset[0]].y, offset[1:], (0, 1))
            return (image - luma * (255 / 219))[8:-8, 8:-8].std()

        return min(product((0, -1, 1), repeat=3), key=error)

    assert re.search(r"At 0:03\.\d\d</h3><p>[^<]*packet loss", page) and len(pairs) == 4
    for frame, pair in list(zip(frames, pairs, strict=True))[1:]:
        assert [nearest(image, frame) for image in pair] == [(0, 0, 0)] * 2


def test_the_page_needs_no_script_or_request_and_keeps_names_as_text(faulty):
    report = faulty[-1]
    options = {"java_script_enabled": False, "viewport": {"width": 360, "height": 700}}
    with chromium() as browser, watched_page(browser, report.as_uri(), **options) as page:
        page.goto(report.as_uri())
        expect(page.locator("header")).to_contain_text(HOSTILE_NAME.replace("\udcff", "?"))
        expect(page.locator(".chart .name")).to_have_text(
            ["worst", "content mismatch", "not measured", "packet loss"]
        )
        heat = page.get_by_alt_text("Heat map").first
        expect(heat).to_be_hidden()
        page.get_by_label("Heat map").first.check()
        expect(heat).to_be_visible()
        assert fits_its_window(page)


def test_a_pipe_without_calibration_gives_a_report_and_rows_on_standard_output(files, tmp_path):
    options = "--calibration", "none", "--profile", "compact", "--size", "176x144", "--fps", 25
    outputs = "--csv", "-", "--report", tmp_path / "a.html"
    raw = (files / "reference.yuv").read_bytes()
    done = rrvqm("compare", files / "reference.y4m", "-", *options, *outputs, stdin=raw)

    rows = list(csv.DictReader(io.StringIO(done.stdout.decode())))
    assert [row["rating"] for row in rows] == ["excellent"] * 4
    pairs = pairs_of((tmp_path / "a.html").read_text())
    assert pairs and all((source == received).all() for source, received in pairs)


def test_one_slice_is_enough(tmp_path):
    clip = write_clip(tmp_path / "a.y4m", pictures(6))
    outputs = "--csv", tmp_path / "a.csv", "--report", tmp_path / "a.html"
    compare(clip, clip, "--calibration", "none", *outputs)

    assert [row["vqm"] for row in rows_of(tmp_path / "a.csv")] == ["0"]
    assert len(pairs_of((tmp_path / "a.html").read_text())) == 1


def test_videos_that_do_not_match_get_files_that_say_so(files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_clip(tmp_path / "=1+1.y4m", [black(pictures(1)[0])] * 50)
    with pytest.raises(AlignmentError):
        compare(files / "reference.y4m", "=1+1.y4m", "--csv", "a.csv", "--report", "a.html")

    rows, page = rows_of(tmp_path / "a.csv"), (tmp_path / "a.html").read_text()
    assert [(row["vqm"], row["not_measured"][:18]) for row in rows] == [
        ("", "'=1+1.y4m does not")
    ] * 2
    assert "Nothing could be scored" in page and len(pairs_of(page)) == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--csv", "missing/a.csv"), "no such file or directory"),
        (("--report", "."), "it is a directory"),
        (("--report", "new/"), "it is a directory"),
        (("--report", "x" * 300), "too long"),
        (("--csv", ""), "needs a file name"),
        (("--csv", "./video.ts"), "one of the videos"),
        (("--report", "soft"), "one of the videos"),
        (("--report", "hard"), "one of the videos"),
        (("--report", "007.png"), "one of the videos"),
        (("--csv", "a", "--report", "./a"), "the same file"),
        (("--csv", "-"), "--json"),
    ],
)
def test_a_bad_path_is_refused_before_any_video_is_read(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    for name in "video.ts", "007.png":
        (tmp_path / name).write_text("not a video")
    os.symlink("video.ts", "soft")
    os.link("video.ts", "hard")

    with pytest.raises(SettingError, match=words):
        compare("%03d.png", "video.ts", *options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["not a video"] * 4


def test_a_video_that_cannot_be_scored_leaves_the_old_file(files, tmp_path):
    (old := tmp_path / "a.html").write_text("old")
    with pytest.raises(InputError):
        compare(files / "reference.y4m", files / "short.y4m", "--report", old)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_no_file_is_replaced_unless_all_can_be_written(tmp_path):
    (old := tmp_path / "a.csv").write_text("old")
    (folder := tmp_path / "gone").mkdir()
    outputs = OutputFile("--csv", str(old)), OutputFile("--report", str(folder / "a.html"))
    folder.rmdir()

    with pytest.raises(RrvqmError, match="--report: cannot write"):
        write_all(dict.fromkeys(outputs, b"new"))
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_links_permissions_and_pipes_are_kept(tmp_path):
    target, link, pipe = (tmp_path / name for name in ("target", "link", "pipe"))
    target.touch(0o600)
    link.symlink_to(target)
    os.mkfifo(pipe)
    read = []
    reader = threading.Thread(target=lambda: read.append(pipe.read_bytes()), daemon=True)
    reader.start()

    write_all({OutputFile("--csv", str(path)): b"new" for path in (link, pipe)})
    reader.join()
    assert [target.read_bytes(), *read] == [b"new", b"new"]
    assert link.is_symlink() and pipe.is_fifo() and target.stat().st_mode & 0o777 == 0o600
