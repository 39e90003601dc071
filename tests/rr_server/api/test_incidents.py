"""The routes of incidents, on a server whose own correlator makes them."""

import time

import pytest

from rr_server.ingest.write_lease import WriteLease
from rr_server.subject import Subject
from rrvqm import Client
from rrvqm.client import AccessError, NotFoundError
from tests.support.seeded_incidents import seed_evidence
from tests.support.seeding import seed_receivers, with_services
from tests.support.servers import ServerProcess, wait_until
from tests.support.tokens import make_token

pytestmark = pytest.mark.realtime

FAULT = [0.1] * 10 + [0.8] * 10
COMMENT = '<b>"mine"</b>\n=1+1 ☃'


def incident_with_evidence(server, channel):
    receivers = {(channel, None): [], (channel, "box"): FAULT}
    seed_receivers(server.redis_url, receivers, still=b"still")
    with Client(server.url) as client:
        (incident,) = wait_until(lambda: client.incidents(channel))
        seed_evidence(server.redis_url, incident.id, b"sent", b"shown")
        wait_until(lambda: client.incident(incident.id).evidence)
        return client.incident(incident.id)


def test_the_list_has_open_incidents_first_and_is_filtered_and_paged(shared_server, channel):
    now_s = time.time()
    seed_receivers(shared_server.redis_url, {(channel, "a"): FAULT * 3 + [0.1]}, end_s=now_s - 100)
    seed_receivers(shared_server.redis_url, {(channel, "b"): FAULT}, end_s=now_s - 500)

    def listed(**query):
        found = shared_server.items("/v1/incidents", channel=channel, **query)
        return [(one["origin"], one["state"]) for one in found]

    everything = [("b", "open")] + [("a", "resolved")] * 3
    wait_until(lambda: listed() == everything)
    assert listed(limit=1) == everything
    assert listed(state="resolved") == listed(receiver="a") == everything[1:]
    assert listed(state="open") == listed(since=-50) == listed(until=-400) == everything[:1]
    assert listed(since=-110) == everything[:2]
    assert shared_server.http.get("/v1/incidents/unknown").status_code == 404
    assert shared_server.http.post("/v1/incidents/unknown/ack", json={}).status_code == 404


def test_evidence_is_withheld_once_an_agent_keeps_no_stills(shared_server, channel):
    incident = incident_with_evidence(shared_server, channel)
    answer = shared_server.http.get(incident.evidence[0].received)
    assert (answer.content, answer.headers["content-type"]) == (b"shown", "image/jpeg")

    async def restart_source(services):
        lease = WriteLease(services, await services.subjects.claim(Subject(channel), "seeded", 0))
        lease.record.stills = "calibration"
        await lease.commit()

    with_services(shared_server.redis_url, restart_source)
    with Client(shared_server.url) as client:
        later = client.incident(incident.id)
        assert later.evidence == ()
        assert later.no_evidence == "at box, its source runs with --stills calibration"
        with pytest.raises(NotFoundError, match="--stills calibration"):
            client.evidence(incident.evidence[0])


def test_an_operator_acknowledges_under_the_token_s_name_and_a_reader_only_looks(tmp_path):
    with ServerProcess(tmp_path) as server:
        incident = incident_with_evidence(server, "news")
        tokens = (make_token(server.redis_url, scope) for scope in ("read", "operator"))
        with (
            Client(server.url, next(tokens)) as reader,
            Client(server.url, next(tokens)) as operator,
        ):
            assert server.http.get(incident.evidence[0].source).status_code == 401
            assert reader.evidence(incident.evidence[0]) == (b"sent", b"shown")
            with pytest.raises(AccessError, match="operator scope"):
                reader.acknowledge(incident.id)
            operator.acknowledge(incident.id, COMMENT)
            (seen,) = reader.incidents(state="acknowledged")
    assert (seen.acknowledgement.by, seen.acknowledgement.comment) == ("test", COMMENT)
