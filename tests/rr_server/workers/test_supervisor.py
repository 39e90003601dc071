"""`rrvqm serve --workers`, as real processes."""

import signal
import socket
import ssl
from collections import Counter
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest
import redis
import trustme

from rr_server.api.journals import MAX_STREAMS
from rrvqm.wire.messages import Refusal
from tests.support.servers import ServerProcess, refusal, wait_until
from tests.support.tokens import bearer, make_token
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime

TWO = ["--workers", "2"]
AGENTS = 'rrvqm_server_connections["receiver"]'


def have_ended(processes):
    def has_ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(has_ended, processes))


def test_workers_act_as_one_server_until_all_are_drained(tmp_path):
    with ServerProcess(tmp_path, flags=TWO) as server, ExitStack() as stack:
        agents = []
        for number in range(12):
            agents.append(stack.enter_context(WireAgent(server)))
            agents[-1].join("news", f"r{number}")
            agents[-1].batch()
            # These come between the agents, and must not leave all of them with one worker.
            server.http.get("/healthz", headers={"Connection": "close"})
        wait_until(lambda: server.metrics()["rrvqm_server_batches_total"] == 12)
        for figures in (server.metrics() for _ in range(6)):
            assert (figures[AGENTS], figures["rrvqm_server_batches_total"]) == (12, 12)
        spread = [figures[f'rrvqm_server_worker_connections["{number}"]'] for number in (1, 2)]
        assert sum(spread) == 12
        assert min(spread) >= 5
        fleet = server.metrics("fleet")
        assert fleet['rrvqm_link_connections_total["news"]["r0"]'] == 1

        processes = psutil.Process(server.process.pid).children()
        assert Counter(one.name().startswith("valkey") for one in processes) == {True: 1, False: 2}
        assert "the port is already in use" in refusal(tmp_path, *TWO, "--port", server.port)

        # More agents, since the first have been silent for a while, and may have been moved.
        late = [stack.enter_context(WireAgent(server)) for _ in range(2)]
        for number, agent in enumerate(late):
            agent.join("sport", f"r{number}")
        server.process.terminate()
        assert [agent.expect(Refusal).code for agent in late] == ["draining"] * 2
        assert server.process.wait(60) == 0
    assert have_ended(processes)
    assert {"worker 1: stopping", "worker 2: stopping"} <= set(server.log.splitlines())
    assert "Traceback" not in server.log


def test_the_limit_on_streams_the_need_for_a_token_and_sighup_apply_to_the_whole_server(tmp_path):
    first = "import signal; signal.signal(signal.SIGHUP, signal.SIG_DFL)"  # Even under nohup.
    with ServerProcess(tmp_path, flags=TWO, first=first) as server:
        with ExitStack() as stack:
            for _ in range(MAX_STREAMS):
                stream = stack.enter_context(socket.create_connection(("127.0.0.1", server.port)))
                stream.sendall(b"GET /v1/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
                assert stream.recv(12) == b"HTTP/1.1 200"
            assert server.http.get("/v1/stream").status_code == 429

        token = make_token(server.redis_url, "read")
        server.http.headers["Connection"] = "close"
        assert server.http.get("/metrics", headers=bearer(token)).status_code == 200
        with redis.from_url(server.redis_url) as store:
            store.flushall()
        for worker in server.workers().values():
            worker.kill()
        wait_until(lambda: server.log.count(": ready") == 4)
        assert [server.http.get("/v1/channels").status_code for _ in range(4)] == [401] * 4

        processes = psutil.Process(server.process.pid).children()
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: have_ended(processes))


def test_they_share_a_tls_port_and_nothing_outlives_a_killed_supervisor(tmp_path):
    authority, trust = trustme.CA(), ssl.create_default_context()
    authority.configure_trust(trust)
    both = tmp_path / "server.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    server = ServerProcess(tmp_path, flags=[*TWO, "--tls-cert", both])
    server.http = httpx.Client(base_url=f"https://127.0.0.1:{server.port}", verify=trust)
    with server:
        with pytest.raises(httpx.TransportError):
            httpx.get(server.url, trust_env=False)
        assert server.metrics()["rrvqm_server_workers"] == 2
        processes = psutil.Process(server.process.pid).children()
        server.workers()[1].suspend()

        server.kill()

        wait_until(lambda: have_ended(processes))
    assert len(processes) == 3
    assert "Traceback" not in server.log


def test_connections_that_wait_for_the_start_are_spread_too(tmp_path):
    server, waiting = ServerProcess(tmp_path, flags=TWO), []

    def connect_then_ask():
        with suppress(ConnectionRefusedError):
            while len(waiting) < 10:
                address = "127.0.0.1", server.port
                waiting.append(stack.enter_context(socket.create_connection(address)))
        return bool(waiting) and ServerProcess.is_ready(server)

    server.is_ready = connect_then_ask
    with ExitStack() as stack, server:
        ports = {one.getsockname()[1] for one in waiting}
        held = [worker.net_connections("tcp") for worker in server.workers().values()]
        assert [sum(one.raddr.port in ports for one in its) for its in held] == [5, 5]


def test_a_worker_that_cannot_start_fails_the_start_with_its_error(tmp_path):
    config = tmp_path / "rrvqm.toml"
    config.write_text(
        "[server]\nworkers = 2\n[webhooks.ops]\nurl = 'http://127.0.0.1/'\nsecret_env = 'NOT_SET'"
    )

    line = refusal(tmp_path, "--config", config, status=2, before=2)

    assert line == "rrvqm: NOT_SET, named in [webhooks.ops], is not set"


def test_a_wrong_number_of_workers_is_named(tmp_path):
    assert refusal(tmp_path, "--workers", "0", status=2).startswith("rrvqm: --workers: ")
