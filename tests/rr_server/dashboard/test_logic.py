"""The dashboard's modules that take values and return values, run in the browser."""

import pytest

from rr_server.fields import rfc3339
from rrvqm.model import pooling
from rrvqm.results import ACCEPTABLE_OFFSET_MS, MAX_LOUDNESS_CHANGE_DB, Audio
from tests.support.browser import watched_page

NOW_S = 1_800_000_000


@pytest.fixture(scope="module")
def call(browser, server):
    script = "async ([file, name, values]) => (await import(`/static/js/${file}`))[name](...values)"
    with watched_page(browser, server.url) as page:
        page.goto("/")
        yield lambda file, name, *values: page.evaluate(script, [file, name, list(values)])


def receiver(vqm=0.1, **changes):
    score = {"vqm": vqm, "time": rfc3339(NOW_S - 1), "contributions": {"hv_gain": vqm}}
    usual = {"state": "locked", "since": rfc3339(NOW_S - 500), "stopped": False, "stale": False}
    return usual | {"score": score, "alerts": [], "sparkline": [vqm] * 60} | changes


@pytest.mark.parametrize("vqm", [0, 0.199, 0.2, 0.399, 0.4, 0.6, 0.8, 1.3])
def test_the_bands_are_the_models(call, vqm):
    assert call("impairments.js", "bandOf", vqm)["rating"].lower() == pooling.rating(vqm)


def test_each_contribution_is_counted_once(call):
    contributions = {name: 2**bit for bit, name in enumerate(pooling.WEIGHTS)}
    kinds = call("impairments.js", "impairments", {"contributions": contributions})
    assert sum(kind["cost"] for kind in kinds) == 127


@pytest.mark.parametrize(
    ("contributions", "words"),
    [
        ({"si_loss": 0.2, "hv_loss": 0.2, "hv_gain": 0.1}, "Blur"),
        ({"hv_gain": 0.3, "ct_ati_gain": 0.2}, "Blocking and noise"),
        ({"chroma_extreme": 0.4, "si_gain": -0.3}, "Colour errors"),
        ({}, ""),
    ],
)
def test_the_cause_in_words(call, contributions, words):
    assert call("impairments.js", "mainCauses", {"contributions": contributions}) == words


def test_a_stored_cause_is_preferred(call):
    score = {"cause": "packet loss", "contributions": {"si_loss": 0.7}}
    assert call("impairments.js", "mainCauses", score) == "Packet loss"


@pytest.mark.parametrize(
    ("changes", "level", "label"),
    [
        ({"stale": True}, "unknown", "Stale"),
        ({"stale": True, "score": None}, "unknown", "No score"),
        ({"state": "offline"}, "unknown", "Offline"),
        ({"state": "aligning"}, "unknown", "Aligning"),
        ({"state": "waiting_for_source"}, "unknown", "No source"),
        ({"state": "mismatch"}, "critical", "Mismatch"),
        ({"state": "no_signal"}, "critical", "No signal"),
        ({"state": "offline", "stopped": True}, "stopped", "Stopped"),
    ],
)
def test_a_good_score_that_is_not_current_is_not_shown(call, changes, level, label):
    health = call("health.js", "assess", receiver(**changes), [], NOW_S)
    assert (health["level"], health["label"], health["vqm"]) == (level, label, None)


def test_a_freeze_is_bad_before_the_score_shows_it(call):
    freeze = {"type": "freeze", "start": rfc3339(NOW_S - 2)}
    health = call("health.js", "assess", receiver(), [freeze], NOW_S)
    assert (health["level"], health["label"], health["sinceS"]) == ("critical", "Frozen", NOW_S - 2)


@pytest.mark.parametrize(
    ("vqm", "offset_ms", "changes", "expected"),
    [
        (0.1, None, {"audio_state": "lost"}, ("critical", "Sound lost", "The sound is lost")),
        (0.5, None, {"audio_state": "lost"}, ("critical", "Sound lost", "lost; blocking")),
        (0.1, None, {"audio_state": "mismatch"}, ("critical", "Wrong sound", "not the source's")),
        (0.1, None, {"audio_state": "lost", "state": "offline"}, ("unknown", "Offline", "silent")),
        (0.1, None, {"audio_state": "never"}, ("good", "Excellent", "")),
        (0.1, -120, {}, ("warning", "Out of sync", "120 ms early")),
        (0.7, 240, {}, ("critical", "Poor", "Blocking; the sound is 240 ms late")),
        (0.1, 240, {"stale": True}, ("unknown", "Stale", "stopped coming")),
    ],
)
def test_health_is_the_worse_of_picture_and_sound(call, vqm, offset_ms, changes, expected):
    found = receiver(vqm, **changes)
    found["score"]["audio"] = {"offset_ms": offset_ms}
    health = call("health.js", "assess", found, [], NOW_S)

    assert (health["level"], health["label"]) == expected[:2]
    assert health["why"].endswith(expected[2])


def test_the_acceptable_offsets_are_the_servers(call):
    for offset_ms in (limit + step for limit in ACCEPTABLE_OFFSET_MS for step in (-0.1, 0, 0.1)):
        assert call("sound.js", "isOutOfStep", offset_ms) == Audio(offset_ms).is_out_of_step


def test_the_acceptable_loudness_is_the_servers(call):
    agent = {"state": "locked", "audio_state": "present", "alerts": []}
    for change_db in (
        sign * (MAX_LOUDNESS_CHANGE_DB + step) for sign in (-1, 1) for step in (0, 0.1)
    ):
        audio = {"offset_ms": None, "loudness_change_db": change_db}
        fault = call("sound.js", "soundFault", agent, [], audio)
        assert (fault is not None) == Audio(None, change_db).has_wrong_level


def test_since_when(call):
    def since(**changes):
        health = call("health.js", "assess", receiver(0.7, **changes), [], NOW_S)
        return NOW_S - health["sinceS"], bool(health.get("orEarlier"))

    alert = {"metric": "vqm", "state": "firing", "start": rfc3339(NOW_S - 900)}
    assert since(sparkline=[0.1] * 48 + [0.7] * 5 + [None] + [0.7] * 6) == (12, False)
    assert since(sparkline=[None] * 50 + [0.7] * 10) == (10, False)
    assert since() == (60, True)
    assert since(alerts=[alert]) == (900, False)


@pytest.mark.parametrize(
    ("times", "step_s", "has_score"),
    [
        ([0, 1, 2.2, 3], 1, [True] * 4),
        ([0, 1, 5, 6], 1, [True, True, False, True, True]),
        ([0, 60, 180], 60, [True, True, False, True]),
    ],
)
def test_missing_scores_break_the_line(call, times, step_s, has_score):
    rows = call("chart.js", "withGaps", [{"timeS": t, "vqm": 0.1} for t in times], step_s)
    assert ["vqm" in row for row in rows] == has_score


@pytest.mark.parametrize(
    ("cells", "words"),
    [([0] * 9, "No part"), ([200] * 9, "spread"), ([9] * 6 + [200, 9, 9], "bottom left")],
)
def test_the_heat_map_in_words(call, cells, words):
    assert words in call("heat-map.js", "describe", {"rows": 3, "columns": 3, "cells": cells})


@pytest.mark.parametrize(
    ("vqms", "expected", "recent", "words"),
    [
        ([0.3, 0.3], 0.0, {}, "nothing to explain"),
        ([0.7, 0.7], 0.6, {}, "short of bits"),
        ([0.9, 0.9], 0.6, {}, "short of bits"),
        ([0.5, 0.5], 0.2, {}, "hard video, or the path"),
        ([0.7, 0.7], 0.1, {}, "Look at the path"),
        ([0.7, 0.4], 0.1, {}, "Too soon"),
        ([0.7, 0.4], 0.1, {"cause": "packet loss"}, "loss on the path"),
        ([0.7, 0.7], 0.1, {"events": [{"type": "freeze"}]}, "says little"),
        ([0.7, 0.7], 0.1, {"events": [{"type": "audio_lost"}]}, "Look at the path"),
    ],
)
def test_the_path_is_blamed_only_on_evidence(call, vqms, expected, recent, words):
    scores = [{"vqm": v, "expected_vqm": expected, "excess_vqm": v - expected} for v in vqms]
    score = scores[0] | {"cause": recent.get("cause", "blur")}
    recent = {"scores": scores, "events": recent.get("events", [])}
    assert words in call("views/expectation.js", "explainExcess", score, recent)


def test_a_poor_score_under_an_overlay_is_not_called_blocking(call):
    overlay = {"type": "overlay", "start": rfc3339(NOW_S - 30), "end": None}

    assert "overlay" in call("health.js", "assess", receiver(0.65), [overlay], NOW_S)["why"]
    assert call("health.js", "assess", receiver(0.1), [overlay], NOW_S)["level"] == "good"
