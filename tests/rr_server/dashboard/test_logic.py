"""The dashboard's modules that take values and return values, run in the browser."""

import pytest

from rr_server.fields import rfc3339, to_plain
from rrvqm.model import pooling
from rrvqm.schema import ACCEPTABLE_OFFSET_MS, Audio, Event
from tests.support.browser import watched_page
from tests.support.health import NOW_S, health_of

pytestmark = pytest.mark.realtime


@pytest.fixture(scope="module")
def call(browser, server):
    script = "async ([file, name, values]) => (await import(`/static/js/${file}`))[name](...values)"
    with watched_page(browser, server.url) as page:
        page.goto("/")
        yield lambda file, name, *values: page.evaluate(script, [file, name, list(values)])


def shown(call, vqm=0.1, sparkline=None, alerts=(), **changes):
    """What the dashboard makes of the health that the server gives such a receiver."""
    receiver = {
        "health": to_plain(health_of(vqm=vqm, **changes)),
        "state": changes.get("state", "locked"),
        "stale": "score_age_s" in changes or "diagnosis" in changes,
        "score": vqm and {"vqm": vqm},
        "alerts": list(alerts),
        "sparkline": sparkline or [vqm] * 60,
    }
    return call("health.js", "receiverHealth", receiver, NOW_S)


@pytest.mark.parametrize("vqm", [0, 0.199, 0.2, 0.399, 0.4, 0.6, 0.8, 1.3])
def test_the_bands_are_the_models(call, vqm):
    assert call("impairments.js", "bandOf", vqm)["rating"].lower() == pooling.rating(vqm)


def test_each_contribution_is_counted_once(call):
    contributions = {name: 2**bit for bit, name in enumerate(pooling.WEIGHTS)}
    kinds = call("impairments.js", "impairments", {"contributions": contributions})
    assert sum(kind["cost"] for kind in kinds) == 127


@pytest.mark.parametrize(
    ("changes", "level", "label"),
    [
        ({"score_age_s": 11}, "unknown", "Stale"),
        ({"vqm": None}, "unknown", "No score"),
        ({"diagnosis": "turned"}, "unknown", "No score"),
        ({"state": "offline"}, "unknown", "Offline"),
        ({"state": "aligning"}, "unknown", "Aligning"),
        ({"state": "waiting_for_source"}, "unknown", "No source"),
        ({"state": "mismatch"}, "critical", "Mismatch"),
        ({"state": "no_signal"}, "critical", "No signal"),
        ({"state": "offline", "stopped": True}, "stopped", "Stopped"),
    ],
)
def test_a_good_score_that_is_not_current_is_not_shown(call, changes, level, label):
    health = shown(call, **changes)
    assert (health["level"], health["label"], health["vqm"]) == (level, label, None)


@pytest.mark.parametrize(("kind", "label"), [("freeze", "Frozen"), ("black", "Black")])
def test_a_fault_is_bad_before_the_score_shows_it(call, kind, label):
    health = shown(call, events=[Event(kind, NOW_S - 2)])
    assert (health["level"], health["label"], health["sinceS"]) == ("critical", label, NOW_S - 2)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, ("good", "Excellent", "")),
        ({"coverage": 0.3}, ("unknown", "Low coverage", "Too few frames could be scored")),
        ({"vqm": 0.5, "audio_state": "lost"}, ("critical", "Sound lost", "Lost sound; blur")),
        ({"audio_state": "mismatch"}, ("critical", "Wrong sound", "Wrong sound")),
        ({"audio": Audio(-120.0)}, ("warning", "Out of sync", "Sound 120 ms early")),
        ({"audio": Audio(0.0, 20.0)}, ("warning", "Wrong loudness", "Sound 20 dB too loud")),
        ({"vqm": 0.7, "audio": Audio(240.0)}, ("critical", "Poor", "Blur; sound 240 ms late")),
    ],
)
def test_the_label_is_of_what_decides_the_health(call, changes, expected):
    health = shown(call, **changes)
    assert (health["level"], health["label"], health["why"]) == expected


def test_the_acceptable_offsets_are_the_servers(call):
    for offset_ms in (limit + step for limit in ACCEPTABLE_OFFSET_MS for step in (-0.1, 0, 0.1)):
        assert call("sound.js", "isOutOfStep", offset_ms) == Audio(offset_ms).is_out_of_step


def test_since_when(call):
    def since(**changes):
        health = shown(call, 0.7, **changes)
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
