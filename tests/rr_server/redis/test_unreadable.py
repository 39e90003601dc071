import pytest

from rr_server.alerting import incident_store, policies
from rr_server.redis import keys
from rr_server.redis.timekeeper import CLOCK_KEY
from rr_server.subject import Subject
from tests.support.seeding import seed_receiver
from tests.support.servers import RedisProcess, ServerProcess
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime


@pytest.mark.parametrize("junk", [b"\xff{", b'{"metric": "colour"}', b"[]"])
def test_a_server_starts_and_serves_around_unreadable_records_and_names_them(tmp_path, junk):
    with RedisProcess(tmp_path) as redis:
        seed_receiver(redis.url, "news", "hall", [0.9] * 7)
        client, state = redis.client, keys.state(Subject("news", "hall"))
        good = '{"metric": "black"}'
        client.hset(policies.RULES, mapping={"bad": junk, "freeze": junk, "good": good})
        client.hset(policies.SILENCES, "quiet", junk)
        client.hset(state, mapping=dict.fromkeys(["pins", "score", "calibration"], junk))
        client.set(CLOCK_KEY, junk)
        client.zadd(f"{keys.INDEX}:alerts:open", {b"1|news/hall|r|" + junk: 0})
        client.zadd(incident_store.OPEN, {junk: 0})
        with ServerProcess(tmp_path, redis=redis.url) as server, WireAgent(server) as agent:
            rules = server.get("/v1/rules")
            origins = {rule["name"]: rule["origin"] for rule in rules["items"]}
            assert (origins["good"], origins["freeze"], "bad" in origins) == (
                "api",
                "default",
                False,
            )
            assert sorted(text.split()[3] for text in rules["warnings"]) == ["bad", "freeze"]
            assert "silence quiet" in server.get("/v1/silences")["warnings"][0]
            assert len(server.items("/v1/alerts", state="firing")) == 1
            assert server.receiver("news", "hall")["score"] is None
            for path in "/v1/channels", "/v1/incidents", "/metrics", "/v1/matches/rules":
                assert server.http.get(path).status_code == 200, path
            agent.join("news", "hall")
            agent.flush()

            for path in "/v1/rules/bad", "/v1/rules/freeze", "/v1/silences/quiet":
                assert server.http.delete(path).status_code == 204
            assert "warnings" not in server.get("/v1/rules")
        assert "the rule bad in Redis cannot be read" in server.log
        assert "Traceback" not in server.log
