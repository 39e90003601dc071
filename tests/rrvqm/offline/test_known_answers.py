"""`compare` on real footage, against NTIA's software and the truth of each misalignment."""

import json

import pytest

from tests.support.commands import compare

MODEL = "ntia", "highway", "colour422", "hd1080", "hd720", "loss50", "noisy", "sharpened", "wrecked"
CALIBRATION = "clean", "late", "early", "shifted", "levels", "everything", "borders", "reframed"
CHAINS = (
    *("overscan", "overscan_slow", "letterbox", "pillarbox", "centre_cut", "coded_rows"),
    *("far_shift", "crop_704", "double_rate", "double_rate_540", "repeated_50", "ticker"),
)


def known(folder, kind, name):
    (case,) = (
        c for c in json.loads((folder / "expected.json").read_text())[kind] if c["name"] == name
    )
    return case, (folder / case["reference"], folder / case["processed"])


def test_no_case_is_left_out(test_video):
    cases = json.loads((test_video / "expected.json").read_text())
    assert {case["name"] for case in cases["model"]} == set(MODEL)
    assert {case["name"] for case in cases["calibration"]} == set(CALIBRATION)
    assert {case["name"] for case in cases["chains"]} == set(CHAINS)


@pytest.mark.parametrize("name", MODEL)
def test_the_score_is_the_standards(test_video, name):
    case, files = known(test_video, "model", name)
    result = compare(*files, "--calibration", "none")

    assert result["vqm"] == pytest.approx(case["vqm"], abs=2e-4)
    assert result["contributions"] == pytest.approx(case["contributions"], abs=2e-4)


@pytest.mark.parametrize("name", CALIBRATION)
def test_calibration_finds_what_was_done(test_video, name):
    case, files = known(test_video, "calibration", name)
    result, truth = compare(*files), case["truth"]

    found = result["calibration"]
    for field in "delay_frames", "shift_x", "shift_y", "reframed":
        assert found[field] == truth[field]
    assert found["gain"] == pytest.approx(truth["gain"], abs=0.01)
    assert found["offset"] == pytest.approx(truth["offset"], abs=1.5)
    assert result["vqm"] == pytest.approx(truth["vqm"], abs=0.01)
    assert (result["events"], result["coverage"], found["uncertain"]) == ([], 1, False)
    if name != "reframed":
        assert found["valid_region"] == case["ntia"]["valid_region"]


@pytest.mark.parametrize("name", ["noisy", "sharpened", "wrecked", "loss50"])
def test_damage_is_not_taken_for_misalignment(test_video, name):
    result = compare(*known(test_video, "model", name)[1])

    found = result["calibration"]
    assert (found["delay_frames"], found["shift_x"], found["shift_y"]) == (0, 0, 0)
    assert (result["events"], result["coverage"]) == ([], 1)
    size = result["format"]["height"], result["format"]["width"]
    assert tuple(found["geometry"].values()) == (0, 0, *size)


@pytest.mark.parametrize(("profile", "tolerance"), [("exact", 0.03), ("compact", 0.04)])
@pytest.mark.parametrize("name", CHAINS)
def test_a_delivery_chain_is_undone(test_video, name, profile, tolerance):
    case, files = known(test_video, "chains", name)
    result, truth = compare(*files, "--profile", profile), case["truth"]

    found = result["calibration"]
    assert (found["delay_frames"], found["uncertain"]) == (truth["delay_frames"], False)
    assert found["geometry"] == pytest.approx(truth["geometry"], abs=0.5)
    assert result["coverage"] >= 0.9
    assert [event["type"] for event in result["events"]] == ["overlay"] * ("ignore" in truth)
    assert "ignore" in truth or result["vqm"] == pytest.approx(truth["vqm"], abs=tolerance)


@pytest.mark.parametrize(
    ("profile", "tolerance"), [("exact", 0.03), ("full", 0.03), ("compact", 0.04)]
)
def test_a_ticker_that_is_ignored_does_not_count(test_video, profile, tolerance):
    case, files = known(test_video, "chains", "ticker")
    sides = ",".join(map(str, case["truth"]["ignore"].values()))
    result = compare(*files, "--profile", profile, "--pin", f"ignore={sides}")

    assert result["vqm"] == pytest.approx(case["truth"]["vqm"], abs=tolerance)
