import json

import numpy as np
import pytest
from typer.testing import CliRunner

from rr_cli.main import app
from rrvqm.errors import InputError, SettingError
from rrvqm.picture import Picture
from tests.support.video import pictures, read_frames, write_clip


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
