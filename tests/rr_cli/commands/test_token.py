"""`rrvqm token`, and the start-up check that sends the user to it."""

import json
import subprocess
import sys

import pytest

from rr_server.access.token_store import KEY
from rr_server.access.tokens import token_id
from tests.support.servers import RedisProcess, ServerProcess, clean_environment
from tests.support.tokens import bearer

pytestmark = pytest.mark.realtime


def rrvqm(*arguments, status=0):
    command = [sys.executable, "-m", "rr_cli", *map(str, arguments)]
    done = subprocess.run(
        command, capture_output=True, text=True, env=clean_environment(), timeout=120
    )
    assert done.returncode == status, done.stderr
    if status:
        assert len(done.stderr.splitlines()) == 1, done.stderr
    return done


@pytest.fixture
def redis(tmp_path):
    with RedisProcess(tmp_path / "redis") as process:
        yield process


@pytest.fixture
def server(tmp_path):
    with ServerProcess(tmp_path) as process:
        yield process


def test_on_the_embedded_store_before_and_while_a_server_runs(tmp_path):
    server = ServerProcess(tmp_path)
    store = ("--data-dir", server.data_dir)
    refused = rrvqm("serve", "--host", "0.0.0.0", "--port", 0, *store, status=2)
    assert "rrvqm token create" in refused.stderr

    first = rrvqm("token", "create", "ops", "--scope", "admin", *store).stdout.strip()
    with server:
        made = rrvqm("token", "create", "wall", "--scope", "read", *store)
        assert "warning" not in made.stderr
        second = made.stdout.strip()
        assert server.http.get("/v1/rules").status_code == 401
        assert server.http.get("/v1/rules", headers=bearer(first)).status_code == 200
        assert server.http.get("/v1/rules", headers=bearer(second)).status_code == 200
        rrvqm("token", "revoke", "wall", *store)
        assert server.http.get("/v1/rules", headers=bearer(second)).status_code == 401

    _, row = rrvqm("token", "list", *store).stdout.splitlines()
    assert row.split()[:2] == [token_id(first), "ops"]
    for path in server.data_dir.rglob("*"):
        assert not path.is_file() or first[-64:].encode() not in path.read_bytes()


def test_a_name_used_twice_is_revoked_by_id_or_by_the_token(redis):
    store = ("--redis", redis.url)
    old, new = (rrvqm("token", "create", "box", "--scope", "read", *store) for _ in range(2))
    assert token_id(old.stdout.strip()) in rrvqm("token", "revoke", "box", *store, status=2).stderr
    revoked = rrvqm("token", "revoke", old.stdout, *store)
    assert old.stdout.strip() not in revoked.stderr + old.stderr

    (item,) = json.loads(rrvqm("token", "list", "--json", *store).stdout)["items"]
    assert item.keys() == {"id", "name", "scopes", "created"}
    assert item["id"] == token_id(new.stdout.strip())


def test_a_file_is_written_once_and_again_when_its_scopes_change(redis, tmp_path):
    file = tmp_path / "token"
    create = ("token", "create", "feed", "--file", file, "--redis", redis.url, "--scope")
    assert rrvqm(*create, "source:news").stdout == ""
    first = file.read_text().strip()
    assert file.stat().st_mode & 0o777 == 0o600

    file.write_bytes(f"\ufeff{first}\r\n".encode())
    rrvqm(*create, "source:news")
    assert first in file.read_text()

    rrvqm(*create, "source:sport")
    second = file.read_text().strip()
    assert set(redis.client.hkeys(KEY)) == {b"version", token_id(second).encode()}

    file.write_text("my notes")
    assert "would be lost" in rrvqm(*create, "read", status=2).stderr
    assert file.read_text() == "my notes"


def test_mistakes_get_one_line_and_make_no_store(tmp_path):
    store = ("--data-dir", tmp_path / "absent")
    assert "not a scope" in rrvqm("token", "create", "a", "--scope", "x", *store, status=2).stderr
    assert "no store at" in rrvqm("token", "list", *store, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_a_token_made_where_no_server_stores_gets_a_warning(server):
    right = server.data_dir
    mistyped = right.with_name("dta")
    # The second time, the directory exists.
    for _ in range(2):
        done = rrvqm("token", "create", "ops", "--scope", "read", "--data-dir", mistyped)
        assert f"warning: no server has used {mistyped} yet" in done.stderr
        assert f"did you mean {right}?" in done.stderr
        assert token_id(done.stdout.strip())


def test_a_redis_password_is_not_shown(tmp_path):
    with RedisProcess(tmp_path, "--requirepass", "right-password") as redis:
        for password, status in (("right-password", 0), ("wrong-password", 1)):
            url = redis.url.replace("//", f"//:{password}@")
            done = rrvqm("token", "create", "a", "--scope", "read", "--redis", url, status=status)
            assert password not in done.stderr
