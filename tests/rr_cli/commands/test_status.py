import json
import re

import pytest
import redis

from rr_server.settings import load_settings
from rr_server.subject import Subject
from tests.support.commands import rrvqm
from tests.support.seeding import seed, seed_receivers, with_services
from tests.support.servers import RedisProcess, ServerProcess, free_port, wait_until
from tests.support.tokens import make_token

pytestmark = pytest.mark.realtime

BAD = [0.9] * 7


@pytest.fixture
def store(tmp_path):
    with RedisProcess(tmp_path) as store:
        yield store


@pytest.fixture
def server(store, tmp_path):
    """It has a webhook at which nothing listens."""
    config = f"[alerts]\ngroup_wait_s = 0\n[webhooks.ops]\nurl = 'http://127.0.0.1:{free_port()}'"
    # Seeded agents fall silent, and on a slow machine that would fire an alert.
    config += "\n[rules]\nsource_silent.enabled = false\nreceiver_silent.enabled = false"
    with ServerProcess(tmp_path, config, redis=store.url) as server:
        yield server


def status(server, *words, **env):
    return rrvqm("status", "--server", server.url, *words, env=env)


def test_an_empty_server_a_healthy_one_and_then_one_with_an_alert(server):
    empty = status(server, PYTHONPROFILEIMPORTTIME="1")
    loaded = {line.rpartition("|")[2].strip() for line in empty.stderr.decode().splitlines()}
    assert (empty.returncode, b"nothing is measured" in empty.stdout) == (0, True)
    assert "httpx" in loaded
    assert not loaded & {"numpy", "numba", "av", "redis", "fastapi"}

    seed_receivers(server.redis_url, {("news", None): [], ("news", "york"): [0.1]})
    assert status(server).returncode == 0

    async def fail(services):
        lease = await seed(services, Subject("news", "leeds"), BAD)
        lease.record.upstream_problem = "no receiver is called nowhere"
        await lease.commit()

    with_services(server.redis_url, fail, load_settings(server.config_path))
    wait_until(lambda: server.items("/v1/destinations")[0]["state"] == "failing")
    wait_until(lambda: server.items("/v1/incidents"))
    text, as_json = status(server), status(server, "--json")

    assert (text.returncode, as_json.returncode) == (3, 3)
    parts = "1 alert firing", "Incidents", "news: critical, open", r"leeds [^\n]* poor_quality"
    parts += "york", "news/leeds: .*nowhere", "webhooks.ops: no connection could be made"
    assert re.search(".*".join(parts), text.stdout.decode(), re.DOTALL), text.stdout
    found = json.loads(as_json.stdout)
    assert (found["firing"], found["incidents"][0]["origin"]) == (1, "leeds")
    assert [one["receiver"] for one in found["channels"][0]["receivers"]] == ["leeds", "york"]


def failure(done):
    """Returns the one line of a command that failed, and printed no status."""
    [line] = done.stderr.decode().splitlines()
    assert (done.returncode, done.stdout) == (1, b"")
    return line


def test_a_refused_token_a_full_redis_and_a_dead_one_are_errors(server, store, tmp_path):
    token = make_token(server.redis_url, "read")
    (tmp_path / "token").write_text(f"{token}\r\n", encoding="utf-16")
    wait_until(lambda: server.http.get("/v1/channels").status_code == 401)
    assert "RRVQM_TOKEN or --token-file" in failure(status(server))
    assert status(server, "--token-file", tmp_path / "token").returncode == 0

    with redis.Redis.from_url(store.url) as admin:
        admin.config_set("maxmemory", 1)
    wait_until(lambda: not server.is_ready())
    assert "Redis" in failure(status(server, RRVQM_TOKEN=token))

    store.kill()
    assert "Redis" in failure(status(server, RRVQM_TOKEN=token))


def test_a_server_that_is_not_there_is_an_error():
    assert "no answer from" in failure(rrvqm("status", "--server", f"127.0.0.1:{free_port()}"))


def test_a_token_is_not_sent_to_another_machine_unencrypted():
    done = rrvqm("status", "--server", "http://monitor.invalid", env={"RRVQM_TOKEN": "secret"})
    assert (done.returncode, b"--insecure-server" in done.stderr) == (2, True)
