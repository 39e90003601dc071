import time

import pytest

from tests.support.seeding import seed_receiver

pytestmark = pytest.mark.realtime


def test_a_rule_is_put_read_put_back_and_deleted(shared_server, channel):
    http, path = shared_server.http, f"/v1/rules/{channel}"
    rule = {"metric": "vqm", "above": 0.4, "for_s": 5, "channel": channel}
    assert http.put(path, json=rule).status_code == 200
    stored = shared_server.get(path)
    assert stored.items() >= {**rule, "name": channel, "origin": "api"}.items()
    assert stored in shared_server.items("/v1/rules")
    assert http.put(path, json=stored).json() == stored
    assert [http.delete(path).status_code for _ in range(2)] == [204, 404]


def test_a_default_rule_can_be_deleted_and_one_from_the_file_cannot(shared_server):
    http, path = shared_server.http, "/v1/rules/low_coverage"
    default = shared_server.get(path)
    assert http.delete(path).status_code == 204
    assert http.get(path).status_code == 404
    assert http.put(path, json=default).json()["origin"] == "api"
    assert shared_server.get("/v1/rules/from_file")["origin"] == "file"
    assert http.delete("/v1/rules/from_file").status_code == 409
    assert http.put("/v1/rules/from_file", json=default).status_code == 409


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"metric": "psnr", "above": 1}, "metric"),
        ({"metric": "vqm"}, "either above or below"),
        ({"metric": "vqm", "above": 0.4, "clear": 0.5}, "healthy side"),
        ({"metric": "freeze", "above": 1}, "has no level"),
        ({"metric": "freeze", "for_s": -1}, "for_s"),
        ({"metric": "freeze", "webhook": "http://127.0.0.1:9"}, "webhook"),
    ],
)
def test_a_bad_rule_is_explained(shared_server, rule, words):
    answer = shared_server.http.put("/v1/rules/bad", json=rule)
    assert answer.status_code == 422
    assert words in answer.json()["detail"]


def test_a_silence_marks_alerts_and_holds_them_back(shared_server, channel):
    http = shared_server.http
    made = http.post("/v1/silences", json={"channel": channel, "duration_s": 600})
    assert made.status_code == 201
    assert made.json() in shared_server.items("/v1/silences")

    def firing_after(vqms):
        seed_receiver(shared_server.redis_url, channel, "a", vqms)
        [alert] = shared_server.items("/v1/alerts", channel=channel, rule="poor_quality")
        return alert["state"], alert["silenced"], alert["notified"]

    assert firing_after([0.9] * 7) == ("firing", True, False)
    assert http.delete(f"/v1/silences/{made.json()['id']}").status_code == 204
    assert firing_after([0.9]) == ("firing", False, True)


def test_a_rule_is_read_as_it_was_meant(shared_server, channel):
    rule = {"metric": "VQM", "above": "0.4", "for_s": " 5", "severity": "Critical", "channel": 101}
    stored = shared_server.http.put(f"/v1/rules/{channel}", json=rule).json()
    meant = {"metric": "vqm", "above": 0.4, "for_s": 5, "severity": "critical", "channel": "101"}
    assert stored.items() >= meant.items()


def test_a_rule_without_a_metric_changes_only_what_it_names(shared_server):
    http, path = shared_server.http, "/v1/rules/degraded_quality"
    default = shared_server.get(path) | {"origin": "api"}
    assert http.put(path, json={"enabled": False}).json() == default | {"enabled": False}
    lower = {"enabled": False, "above": 0.3, "clear": None}
    assert http.put(path, json={"above": 0.3}).json() == default | lower
    assert "healthy side" in http.put(path, json={"clear": 0.9}).json()["detail"]
    assert http.put(path, json=default).json() == default
    answer = http.put("/v1/rules/degraded", json={"enabled": False})
    assert (answer.status_code, answer.json()["detail"][:18]) == (422, "metric is required")


def test_a_rule_that_cannot_fire_is_taken_with_a_warning_until_it_can(shared_server, channel):
    path = f"/v1/rules/{channel}"
    rule = {"metric": "vqm", "above": 40, "channel": channel, "receiver": "kit*"}
    answer = shared_server.http.put(path, json=rule)
    never, nothing = answer.json()["warnings"]
    assert never.startswith(f"rule {channel}: it can never fire: vqm runs from 0 to 1.5")
    assert f"matches nothing so far: no channel is called '{channel}'" in nothing
    seed_receiver(shared_server.redis_url, channel, "bar")
    assert f"no receiver of {channel} is called 'kit*'" in shared_server.get(path)["warnings"][1]
    seed_receiver(shared_server.redis_url, channel, "kitchen")
    assert shared_server.http.put(path, json={"above": 0.4}).json()["warnings"] == []


def test_a_mistake_in_the_file_is_in_the_log(shared_server):
    assert "in the configuration file, rule from_file: it can never fire" in shared_server.log


@pytest.mark.parametrize(
    ("scope", "words"),
    [
        ({"receiver": "Kitchen"}, "is called 'Kitchen' (did you mean 'kitchen'?)"),
        ({"rule": "frezee"}, "no rule is called 'frezee' (did you mean 'freeze'?)"),
        ({"rule": "agent_silent"}, "on that metric are receiver_silent, source_silent"),
    ],
)
def test_a_silence_that_matches_nothing_is_taken_with_a_warning(
    shared_server, channel, scope, words
):
    seed_receiver(shared_server.redis_url, channel, "kitchen")
    body = {"channel": channel, "duration_s": "60", **scope}
    made = shared_server.http.post("/v1/silences", json=body).json()
    [warning] = made["warnings"]
    assert warning.startswith(f"silence {made['id']}: it matches nothing") and words in warning


def test_a_silence_time_without_a_zone_is_utc(shared_server, channel):
    seed_receiver(shared_server.redis_url, channel, "kitchen")
    day = time.strftime("%Y-%m-%d", time.gmtime(time.time() + 2 * 86_400))
    body = {"channel": channel, "start": f"{day} 02:00", "end": f"{day}T03:30:00"}
    made = shared_server.http.post("/v1/silences", json=body).json()
    assert (made["start"], made["end"]) == (f"{day}T02:00:00.000Z", f"{day}T03:30:00.000Z")
    assert made["warnings"] == []


@pytest.mark.parametrize("body", [{}, {"end": "2001-01-01T00:00:00Z"}, {"end": time.time() + 1e9}])
def test_a_silence_needs_an_end_within_reach(shared_server, body):
    answer = shared_server.http.post("/v1/silences", json=body)
    assert answer.status_code == 422
    assert "end" in answer.json()["detail"]
