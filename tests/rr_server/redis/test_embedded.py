import os
import signal
import subprocess

import pytest
import redis

from rr_server.redis.embedded import running_url, server_binary
from rrvqm.wire.messages import Ack, Ping, Pong, Refusal
from tests.support.seeding import seed_receiver
from tests.support.servers import (
    ServerProcess,
    free_port,
    wait_until,
)
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime


def test_the_embedded_store_outlasts_any_ending_and_never_its_server(tmp_path):
    with ServerProcess(tmp_path / ("long folder " * 9)) as server:
        server.http.put("/v1/rules/mine", json={"metric": "mos", "below": 2})
        seed_receiver(server.redis_url, "news", "kitchen", [0.9] * 7)

        def kept():
            firing = server.items("/v1/alerts", state="firing")
            return server.items("/v1/rules"), server.scores("news", "kitchen"), firing

        before = kept()
        assert (len(before[1]), len(before[2])) == (7, 2)

        os.kill(int((server.data_dir / "store.lock").read_text()), signal.SIGKILL)
        wait_until(lambda: "Redis is back" in server.log or "starting it again" in server.log)
        wait_until(lambda: server.http.get("/v1/rules").is_success and server.is_ready())
        server.kill()
        server.start()
        assert kept() == before

        with WireAgent(server) as agent:
            agent.join("news")
            agent.batch()
            agent.send(Ping(0))
            first = agent.expect(Pong | Ack)
            assert server.stop() == 0
            assert (first if isinstance(first, Ack) else agent.expect(Ack)).seq == 1
            assert agent.expect(Refusal) == Refusal("draining", "the server is stopping", True)
        assert running_url(server.data_dir) is None


def test_a_store_that_was_left_running_is_ended_with_its_data_kept(tmp_path):
    fcntl = pytest.importorskip("fcntl")
    server, port = ServerProcess(tmp_path), free_port()
    server.data_dir.mkdir()
    command = [server_binary(), "--bind", "127.0.0.1", "--port", str(port), "--appendonly", "yes"]
    with (server.data_dir / "store.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        left = subprocess.Popen(command, cwd=server.data_dir, pass_fds=[lock.fileno()])
        lock.write(str(left.pid))
    try:
        redis.Redis("127.0.0.1", port).ping()
        seed_receiver(f"redis://127.0.0.1:{port}", "news", "kitchen", [0.1])
        with server:
            assert left.wait(30) == 0
            assert len(server.scores("news", "kitchen")) == 1
    finally:
        left.kill()


@pytest.mark.parametrize(
    "damage", [bytes(4096), b"*3\r\n$3\r\nSET\r\n" + bytes(900), b"\xffjunk\r\n"], ids=len
)
def test_a_damaged_end_of_the_file_is_copied_cut_off_and_named(tmp_path, damage):
    with ServerProcess(tmp_path) as server:
        server.http.put("/v1/rules/mine", json={"metric": "mos", "below": 2})
        server.stop()
        (newest,) = server.data_dir.glob("appendonlydir/*.incr.aof")
        newest.write_bytes(damaged := newest.read_bytes() + damage)
        server.start()
        assert server.get("/v1/rules/mine")["below"] == 2
    (copy,) = server.data_dir.glob(f"damaged-*/{newest.name}")
    assert copy.read_bytes() == damaged
    assert f"its last {len(damage):,} bytes were dropped" in server.log
    assert str(copy.parent) in server.log


def test_only_its_user_can_read_the_store_even_in_an_open_folder(tmp_path):
    def open_to_others():
        return [path for path in server.data_dir.rglob("*") if path.stat().st_mode & 0o077]

    server = ServerProcess(tmp_path)
    server.data_dir.mkdir(0o755)
    with server:
        assert open_to_others() == []
        server.stop()
        for path in server.data_dir.rglob("*"):
            path.chmod(0o755)
        server.start()
        assert open_to_others() == []
