"""The manual's steps for backing up and restoring, taken while a server runs."""

import shutil
import subprocess

import pytest
import redis

from rr_server.redis.backup import back_up, restore
from rr_server.settings import ServerSettings
from rrvqm.errors import RrvqmError
from tests.support.seeding import seed_receiver
from tests.support.servers import RedisProcess, ServerProcess
from tests.support.stores import write_through

pytestmark = pytest.mark.realtime

SAVE = "(umask 077 && redis-cli -u {url} --rdb backup.rdb)"
PUT_BACK = """
install -m 600 backup.rdb {folder}/dump.rdb
install -m 600 backup.rdb {folder}/appendonly.aof
"""


def fill(server):
    server.http.put("/v1/rules/mine", json={"metric": "mos", "below": 2}).raise_for_status()
    seed_receiver(server.redis_url, "news", "kitchen", [0.9] * 7)
    found = kept(server)
    assert (len(found[1]), len(found[2])) == (7, 2)
    return found


def kept(server):
    firing = server.items("/v1/alerts", state="firing")
    return server.items("/v1/rules"), server.scores("news", "kitchen"), firing


def is_private(*paths):
    return not any(path.stat().st_mode & 0o077 for path in paths)


def test_the_embedded_store_comes_back_as_it_was_and_takes_new_writes(tmp_path):
    file = tmp_path / "backup.rdb"
    with ServerProcess(tmp_path) as server:
        settings = ServerSettings(data_dir=server.data_dir)
        before = fill(server)
        back_up(settings, file)
        server.http.delete("/v1/rules/mine").raise_for_status()
        with pytest.raises(RrvqmError, match="has a store, and a restore replaces nothing"):
            restore(settings, file)

        server.stop()
        shutil.rmtree(server.data_dir)
        restore(settings, file)
        assert is_private(file, server.data_dir, *server.data_dir.rglob("*"))
        server.start()
        assert kept(server) == before
        with redis.from_url(server.redis_url) as client:
            assert client.ttl("rrvqm:{news/kitchen}:scores") > 0
        server.http.put("/v1/rules/later", json={"metric": "black"}).raise_for_status()
        server.stop()

        # A stopped store can be backed up too.
        back_up(settings, tmp_path / "second.rdb")
        shutil.rmtree(server.data_dir)
        restore(settings, tmp_path / "second.rdb")
    (base,) = server.data_dir.glob("appendonlydir/appendonly.aof")
    shutil.copy(base, tmp_path / "dump.rdb")
    with RedisProcess(tmp_path, "--appendonly", "no") as node:
        assert set(node.client.hkeys("rrvqm:{_policy}:rules")) == {b"mine", b"later"}


def test_mistakes_are_named_and_leave_nothing(tmp_path):
    with RedisProcess(tmp_path / "data") as node:
        write_through(node.url)
    settings, file = ServerSettings(data_dir=tmp_path / "data"), tmp_path / "backup.rdb"
    back_up(settings, file)
    whole, empty = file.read_bytes(), ServerSettings(data_dir=tmp_path / "empty")

    for work, server, path, cause in [
        (back_up, settings, file, "exists, and a backup replaces nothing"),
        (back_up, settings, tmp_path / "nowhere" / "file", "cannot write"),
        (back_up, empty, tmp_path / "new", "there is no store at"),
        (back_up, ServerSettings(redis=node.url), tmp_path / "new", "redis-cli --rdb"),
        (restore, empty, tmp_path / "new", "No such file"),
    ]:
        with pytest.raises(RrvqmError, match=cause):
            work(server, path)
    assert file.read_bytes() == whole

    flipped = whole.replace(b"written", b"wrotten")
    assert flipped != whole
    for damaged in b"", b"text", whole[:-12], flipped:
        file.write_bytes(damaged)
        with pytest.raises(RrvqmError, match=r"is not a backup|cannot restore"):
            restore(empty, file)
    left = {path.name for path in (*tmp_path.iterdir(), *empty.data_dir.iterdir())}
    assert left == {"backup.rdb", "data", "empty"}


@pytest.mark.parametrize("system", [False, True], ids=["valkey", "redis"])
def test_a_redis_of_one_s_own_comes_back_with_or_without_an_append_only_file(tmp_path, system):
    def shell(command):
        subprocess.run(["sh", "-ec", command], cwd=tmp_path, check=True, timeout=60)

    if shutil.which("redis-cli") is None:
        pytest.skip("redis-cli is not installed")
    with (
        RedisProcess(tmp_path / "old", "--repl-diskless-sync-delay", 0, system=system) as node,
        ServerProcess(tmp_path, redis=node.url) as server,
    ):
        before = fill(server)
        shell(SAVE.format(url=node.url))
    assert is_private(tmp_path / "backup.rdb")

    for appendonly in "no", "yes":
        new = RedisProcess(tmp_path / appendonly, "--appendonly", appendonly, system=system)
        shell(PUT_BACK.format(folder=appendonly))
        with new:
            assert new.client.xlen("rrvqm:{news/kitchen}:scores") == 7
    with new, ServerProcess(tmp_path, redis=new.url) as server:
        assert kept(server) == before
