"""Real agents, with tokens, over wss to a server whose certificate is from a private CA."""

import ssl
import subprocess
import sys
from contextlib import ExitStack

import httpx
import pytest
import trustme

from tests.support.servers import ServerProcess, clean_environment, wait_until
from tests.support.tokens import bearer, make_token, revoke_token
from tests.support.video import pictures, write_clip

pytestmark = pytest.mark.realtime

PATIENCE_S = 180
DESTINATION = ("destination", "--receiver", "box")


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    write_clip(folder / "clip.mp4", pictures(250))

    server = ServerProcess(folder, flags=["--tls-cert", "cert.pem", "--tls-key", "key.pem"])
    server.url = server.url.replace("http", "https")
    trust = ssl.create_default_context(cafile=folder / "ca.pem")
    server.http = httpx.Client(base_url=server.url, verify=trust, trust_env=False, timeout=30)
    with server:
        server.http.headers.update(bearer(make_token(server.redis_url, "read")))
        yield server


@pytest.fixture
def start_agent(server):
    def start(token, role, *flags, trusting=("--ca-file", "ca.pem")):
        command = [sys.executable, "-m", "rr_cli", "--verbose", "agent", role, "clip.mp4", "--loop"]
        command += ["--channel", "news", "--server", server.url, *flags, *trusting]
        environment = clean_environment() | {"RRVQM_TOKEN": token}
        agent = subprocess.Popen(
            command, cwd=server.folder, env=environment, stderr=subprocess.PIPE, text=True
        )
        stack.enter_context(agent)
        stack.callback(agent.kill)
        return agent

    with ExitStack() as stack:
        yield start


def last_words(agent):
    _, log = agent.communicate(timeout=PATIENCE_S)
    assert agent.returncode == 1, log
    assert "Traceback" not in log
    return log


def test_agents_are_scored_until_their_token_is_revoked(server, start_agent):
    token = make_token(server.redis_url, "receiver:news/box")
    source = start_agent(make_token(server.redis_url, "source:news"), "source")
    destination = start_agent(token, *DESTINATION)
    scores = wait_until(lambda: server.scores("news", "box"), PATIENCE_S, "a score")
    assert scores[0]["vqm"] < 0.01

    revoke_token(server.redis_url, token)
    log = last_words(destination)
    assert "revoked" in log.splitlines()[-1]
    assert token[-64:] not in log + server.log
    assert source.poll() is None


def test_an_agent_does_not_trust_an_unknown_ca(server, start_agent):
    agent = start_agent(make_token(server.redis_url, "source:news"), "source", trusting=())
    assert "--ca-file" in last_words(agent)


def test_an_agent_with_the_wrong_scope_is_told_which_it_needs(server, start_agent):
    agent = start_agent(make_token(server.redis_url, "receiver:news"), "source")
    assert "source:news" in last_words(agent)
