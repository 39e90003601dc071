import json

import numpy as np
import pytest
from typer.testing import CliRunner

from rr_cli.main import app
from rrvqm.errors import InputError, SettingError
from rrvqm.picture import Picture
from tests.support.video import pictures, write_clip

SD_HIGH = ["--codec", "h264", "--format", "sd", "--motion", "high"]


def run(*arguments):
    result = CliRunner().invoke(app, ["estimate", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def estimate(*arguments):
    return json.loads(run(*arguments, "--json"))


def test_quality_from_a_bit_rate_by_either_model():
    assert estimate(*SD_HIGH, "--bitrate", "2M")["mos"] == pytest.approx(3.96689, abs=1e-5)
    older = estimate(*SD_HIGH, "--bitrate", "1M", "--model", "dmos-2009")
    assert older["vqm"] == pytest.approx(0.34464, abs=1e-5)


def test_the_table_gives_the_bit_rate_and_any_caveat():
    text = run(*SD_HIGH, "--target-mos", 4.99)
    assert "4.99" in text and "Mb/s" in text and "Extrapolated" in text
    assert "No estimate" in run(*SD_HIGH, "--bitrate", "2M", "--fps", 120)


def test_a_file_gives_its_format_motion_codec_and_bit_rate(tmp_path):
    path = write_clip(tmp_path / "clip.mp4", pictures(30), crf=20)
    result = estimate("--input", path)
    assert (result["codec"], result["width"], result["fps"]) == ("h264", 176, 25)
    assert result["bitrate_bps"] == pytest.approx(path.stat().st_size * 8 / 1.2, rel=0.15)
    planned = estimate("--input", path, "--codec", "mpeg2", "--format", "cif", "--bitrate", "1M")
    assert (planned["codec"], planned["width"], planned["bitrate_bps"]) == ("mpeg2", 352, 1e6)
    assert planned["sad"] == result["sad"] > 0


def test_a_pan_has_no_motion_and_raw_video_has_no_estimate(tmp_path):
    field = np.random.default_rng(0).integers(16, 236, (200, 240), np.uint8)
    chroma = np.full((72, 88), 128, np.uint8)
    pan = [Picture(field[3 * n :, 5 * n :][:144, :176], chroma, chroma) for n in range(10)]
    path = write_clip(tmp_path / "pan.y4m", pan)
    result = estimate("--input", path, "--bitrate", "1M")
    assert (result["sad"], result["motion"], result["mos"]) == (0, "low", None)
    assert "rawvideo" in result["reason"]


def test_a_fit_gives_coefficients_that_can_be_used_again(tmp_path):
    points = tmp_path / "points.csv"
    points.write_text("bitrate,mos\n500k,2\n1500k,3\n4500k,4\n")
    case = ["--codec", "mpeg2", "--format", "sd"]
    assert "--v4 1.5 --v5 1 " in run(*case, "--fit", points)
    fitted = estimate(*case, "--fit", points, "--target-mos", 4)
    assert fitted["bitrate_bps"] == pytest.approx(4.5e6, rel=1e-4)
    assert estimate(*case, "--v4", 1.5, "--v5", 1, "--bitrate", "500k")["mos"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("arguments", "error", "named"),
    [
        ([], SettingError, "--codec"),
        (SD_HIGH[:4], SettingError, "--motion"),
        (SD_HIGH, SettingError, "bit rate"),
        ([*SD_HIGH, "--bitrate", "0"], SettingError, "--bitrate"),
        ([*SD_HIGH, "--target-mos", "6"], SettingError, "MOS"),
        ([*SD_HIGH, "--fit", "points.csv"], SettingError, "--fit"),
        ([*SD_HIGH[:4], "--fit", "absent.csv"], InputError, "absent.csv"),
        (["--input", "absent.mp4"], InputError, "absent.mp4"),
    ],
)
def test_what_is_wrong_is_named(arguments, error, named):
    with pytest.raises(error, match=named):
        run(*arguments)
