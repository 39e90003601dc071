"""Schemathesis sends each operation what its schema allows, and what it does not."""

import subprocess
import sys

import pytest

from rrvqm.schema import Event
from tests.support.overlays import still_of
from tests.support.seeded_incidents import seed_evidence
from tests.support.seeding import seed_receivers
from tests.support.servers import ServerProcess, wait_until
from tests.support.tokens import bearer, make_token
from tests.support.video import pictures

pytestmark = pytest.mark.realtime

CHECKS = "not_a_server_error,response_schema_conformance,content_type_conformance"
LABELS = {"region": "north"}

# Random names would only ever meet 404. The deletions keep them, and so spare the data.
CONFIG = """
[[operations]]
include-method = ["GET", "PUT"]
parameters = { "path.channel" = "news", "path.receiver" = "box" }

[[operations]]
include-path-regex = "^/v1/incidents/"
parameters = { "path.id" = "INCIDENT", "path.pair" = "PAIR" }
"""


def test_no_request_gets_a_server_error_or_an_answer_outside_the_schema(tmp_path):
    with ServerProcess(tmp_path) as server:
        receivers = {("news", None): [], ("news", "box"): [0.2] * 5 + [None] + [0.7] * 8}
        events, still = [Event("freeze", 1e9, 1e9 + 2)], still_of(pictures(1)[0])
        seed_receivers(server.redis_url, receivers, events=events, still=still, labels=LABELS)
        assert server.http.get("/v1/channels/news/receivers/box/still").content == still
        (incident,) = wait_until(lambda: server.items("/v1/incidents"))
        seed_evidence(server.redis_url, incident["id"], still, still)
        evidence = wait_until(lambda: server.get(f"/v1/incidents/{incident['id']}")["evidence"])
        config = CONFIG.replace("PAIR", evidence[0]["source"].split("/")[-2])
        (tmp_path / "schemathesis.toml").write_text(config.replace("INCIDENT", incident["id"]))
        # A random silence is hardly ever valid, so the routes that list them need this one.
        silence = {"labels": LABELS, "duration_s": 3600}
        server.http.post("/v1/silences", json=silence).raise_for_status()
        token = make_token(server.redis_url, "admin")
        command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
        command += ["--header", f"Authorization: Bearer {token}", "--checks", CHECKS]
        command += ["--phases", "coverage,fuzzing", "--max-examples", "15", "--seed", "1"]
        command += ["--generation-database", "none", "--suppress-health-check", "all"]
        command += ["--request-timeout", "60", "--exclude-path", "/v1/stream", "--no-color"]
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=tmp_path, env={"NO_PROXY": "*"}
        )
        acknowledged = server.http.get("/v1/incidents", headers=bearer(token)).json()["items"]
    assert any(one["acknowledgement"] for one in acknowledged)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Traceback" not in server.log
