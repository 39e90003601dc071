from typing import get_args

import pytest

from rr_server.alerting import health
from rrvqm.schema import Audio, Event, EventType
from tests.support.health import NOW_S, health_of

LOST = "lost sound (the left channel is silent)"


def began(kind, **details):
    return Event(kind, NOW_S - 7, **details)


@pytest.mark.parametrize(
    ("changes", "class_", "reason"),
    [
        ({}, "good", ""),
        ({"vqm": 0.5}, "degraded", "blur"),
        ({"vqm": 0.7}, "bad", "blur"),
        ({"vqm": 0.7, "events": [began("overlay")]}, "bad", "an overlay"),
        ({"events": [began("overlay")]}, "good", ""),
        ({"events": [began("freeze")]}, "bad", "frozen picture"),
        ({"events": [began("freeze"), began("black")]}, "bad", "black picture"),
        ({"coverage": 0.5}, "good", ""),
        ({"coverage": 0.49}, "not_measured", "too few frames could be scored"),
        ({"coverage": 0.2, "vqm": 0.7}, "bad", "blur"),
        ({"state": "no_signal"}, "no_signal", "no signal"),
        ({"state": "mismatch"}, "bad", "another programme"),
        ({"state": "mismatch", "diagnosis": "turned"}, "not_measured", "turned"),
        ({"state": "aligning"}, "not_measured", "looking for its place in the source"),
        ({"state": "waiting_for_source"}, "not_measured", "no source to compare with"),
        ({"state": "offline"}, "not_measured", "its agent is silent"),
        ({"silent_s": 20}, "not_measured", "its agent is silent"),
        ({"score_age_s": 11}, "not_measured", "scores have stopped coming"),
        ({"vqm": None}, "not_measured", "waiting for the first score"),
        ({"state": "offline", "stopped": True}, "stopped", ""),
    ],
)
def test_only_a_current_score_of_enough_frames_makes_a_receiver_good(changes, class_, reason):
    found = health_of(**changes)
    assert (found.class_, found.reason) == (class_, reason)


@pytest.mark.parametrize(
    ("changes", "class_", "reason"),
    [
        ({"audio_state": "lost"}, "bad", LOST),
        ({"audio_state": "lost", "vqm": 0.5}, "bad", f"{LOST}; blur"),
        ({"audio_state": "lost", "score_age_s": 11}, "bad", f"{LOST}; scores have stopped coming"),
        ({"audio_state": "lost", "state": "offline"}, "not_measured", "its agent is silent"),
        ({"audio_state": "mismatch"}, "bad", "wrong sound"),
        ({"audio_state": "mismatch", "state": "mismatch"}, "bad", "another programme"),
        ({"audio_state": "never"}, "degraded", "missing sound"),
        ({"audio_state": "never", "events": []}, "good", ""),
        ({"audio": Audio(0.0, -25.2)}, "degraded", "sound 25 dB too faint"),
        ({"audio": Audio(0.0, -9.0)}, "good", ""),
        ({"audio": Audio(185.0)}, "good", ""),
        ({"audio": Audio(-91.0)}, "degraded", "sound 91 ms early"),
        ({"audio": Audio(240.0), "vqm": 0.7}, "bad", "blur; sound 240 ms late"),
        ({"audio": Audio(240.0), "score_age_s": 11}, "not_measured", "scores have stopped coming"),
    ],
)
def test_a_receiver_is_as_bad_as_the_worse_of_its_picture_and_its_sound(changes, class_, reason):
    events = {
        "lost": [began("audio_lost", detail="the left channel is silent")],
        "never": [began("audio_lost", detail="no audio arrives", never_had_sound=True)],
    }
    found = health_of(**{"events": events.get(changes.get("audio_state"), [])} | changes)
    assert (found.class_, found.reason) == (class_, reason)


@pytest.mark.parametrize(
    ("changes", "class_", "reason"),
    [
        ({}, "good", ""),
        ({"events": [began("black")]}, "degraded", "black picture"),
        ({"audio_state": "lost"}, "degraded", "silence"),
        ({"state": "no_signal"}, "no_signal", "no signal"),
        ({"silent_s": 20}, "bad", "its agent is silent"),
        ({"state": "offline", "stopped": True}, "stopped", ""),
    ],
)
def test_a_source(changes, class_, reason):
    found = health_of(**{"receiver": None, "state": "live", "vqm": None} | changes)
    assert (found.class_, found.reason) == (class_, reason)


@pytest.mark.parametrize(
    ("changes", "ago_s"),
    [
        ({"events": [began("freeze")]}, 7),
        ({"score_age_s": 11}, 11),
        ({"silent_s": 20}, 20),
        ({"state": "aligning"}, 500),
    ],
)
def test_since_when(changes, ago_s):
    assert health_of(**changes).since.timestamp() == NOW_S - ago_s


@pytest.mark.parametrize("vqm", [0.1, 0.39, 0.4, 0.6, 1.2])
@pytest.mark.parametrize("coverage", [0.2, 1.0])
@pytest.mark.parametrize("audio", [None, Audio(240.0), Audio(0.0, 20.0)])
def test_the_reports_class_a_score_as_the_api_does(vqm, coverage, audio):
    shown = health_of(vqm=vqm, coverage=coverage, audio=audio)
    assert health.of_score(vqm, coverage, audio) == shown.class_


@pytest.mark.parametrize("kind", sorted(set(get_args(EventType)) - {"data_gap"}))
def test_the_reports_class_an_event_as_the_api_does(kind):
    during = {
        "signal_lost": {"state": "no_signal"},
        "content_mismatch": {"state": "mismatch"},
        "audio_lost": {"audio_state": "lost"},
        "audio_mismatch": {"audio_state": "mismatch"},
    }
    shown = health_of(events=[began(kind)], **during.get(kind, {}))
    assert (health.of_event(began(kind)) or "good") == shown.class_
