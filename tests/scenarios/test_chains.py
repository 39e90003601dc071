"""Agents and a server, on receivers that change the geometry, the scan or the rate."""

import json
import time

import pytest

from rrvqm.geometry import Region
from tests.support.chains import Chain, Framing, Scan
from tests.support.video import pictures, write_clip

SIZE = 320, 180
DELAY_S, MAX_FIRST_SCORE_S = 0.5, 10


def watch(deployment, server, channel, sent, shown):
    """Plays the source's file and each receiver's to their ends, and returns the scores of each."""
    agents = [deployment.agent(sent, channel)]
    time.sleep(DELAY_S)
    agents += [deployment.agent(video, channel, name) for name, video in shown.items()]
    assert [agent.wait() for agent in agents] == [None] * len(agents)
    return {name: server.scores(channel, name) for name in shown}


def assert_healthy(scores, fps, edges, vqm):
    assert scores[0]["source_frames"][1] / fps < MAX_FIRST_SCORE_S
    assert scores[-1]["calibration"]["geometry"] == pytest.approx(edges, abs=0.5)
    assert scores[-1]["vqm"] == pytest.approx(vqm, abs=0.04)


def assert_quiet(server):
    assert server.items("/v1/events") == []
    assert server.items("/v1/alerts") == []


def test_a_letterboxed_and_a_double_rate_receiver_are_scored_and_raise_nothing(
    deployment, tmp_path
):
    footage = pictures(550, *SIZE, fps=50, seed=2)
    letterbox = Framing(Region(0, 0, 180, 320), Region(24, 0, 156, 320), SIZE)
    chains = {
        "box": Chain(footage, letterbox, Scan(25, 25, source_interlaced=True, interlaced=True)),
        "double": Chain(
            footage, Framing.resized(SIZE, (400, 224)), Scan(25, 50, source_interlaced=True)
        ),
    }
    interlaced = {"options": {"x264-params": "tff=1"}}
    sent = write_clip(tmp_path / "sent.mp4", chains["box"].source, crf=1, **interlaced)
    shown = {
        "box": write_clip(tmp_path / "box.mp4", chains["box"].received, crf=1, **interlaced),
        "double": write_clip(tmp_path / "double.mp4", chains["double"].received, 50),
    }
    server = deployment.server()
    scores = watch(deployment, server, "news", sent, shown)
    assert_quiet(server)

    for name, chain in chains.items():
        edges = dict(zip(("top", "left", "bottom", "right"), chain.geometry.edges, strict=True))
        assert_healthy(scores[name], 25, edges, chain.true_vqm(scores[name][-1]["source_frames"]))
    assert scores["box"][-1]["calibration"]["framing"] == "letterboxed"
    assert "woven" in scores["double"][-1]["calibration"]["scan"]


@pytest.mark.parametrize("name", ["letterbox", "double_rate_540", "repeated_50"])
def test_a_real_chain_gets_its_known_answer_live(test_video, deployment, name):
    cases = json.loads((test_video / "expected.json").read_text())["chains"]
    [case] = (case for case in cases if case["name"] == name)
    server = deployment.server()
    sent, shown = (test_video / case[role] for role in ("reference", "processed"))
    scores = watch(deployment, server, name, sent, {"tv": shown})["tv"]
    assert_quiet(server)

    assert_healthy(scores, 25, case["truth"]["geometry"], case["truth"]["vqm"])


@pytest.mark.parametrize("name", ["everything", "reframed"])
def test_the_hardest_calibrations_hold_live(test_video, deployment, name):
    cases = json.loads((test_video / "expected.json").read_text())["calibration"]
    [case] = (case for case in cases if case["name"] == name)
    server, truth = deployment.server(), case["truth"]
    sent, shown = (test_video / case[role] for role in ("reference", "processed"))
    last = watch(deployment, server, name, sent, {"tv": shown})["tv"][-1]

    found = last["calibration"]
    for field in "shift_x", "shift_y", "reframed":
        assert found[field] == truth[field]
    assert found["gain"] == pytest.approx(truth["gain"], abs=0.01)
    assert found["offset"] == pytest.approx(truth["offset"], abs=1.5)
    assert last["vqm"] == pytest.approx(truth["vqm"], abs=0.01)
    assert server.items("/v1/events") == []
