import pytest

from rrvqm.wire.codec import decode_from_server
from rrvqm.wire.messages import Notice
from tests.support.servers import wait_until
from tests.support.wire_agent import WireAgent

pytestmark = pytest.mark.realtime


def next_notice(agent):
    while not isinstance(message := decode_from_server(agent.socket.recv(30)), Notice):
        pass
    return message.text


def test_an_unknown_name_and_a_loop_are_told_to_the_agent_and_shown(shared_server, channel):
    def problem(name):
        return (shared_server.receiver(channel, name) or {}).get("upstream_problem") or ""

    with WireAgent(shared_server) as home, WireAgent(shared_server) as edge:
        home.join(channel, "home", upstream="edge")
        assert next_notice(home).startswith("--upstream edge names no receiver of this channel")
        wait_until(lambda: "names no receiver" in problem("home"))

        edge.join(channel, "edge", upstream="home")
        assert "loop (edge -> home -> edge)" in next_notice(edge)
        assert "loop (home -> edge -> home)" in next_notice(home)

        with WireAgent(shared_server) as mended:
            mended.join(channel, "edge", run="later")
            assert next_notice(home) == "--upstream edge now leads to the source"
            wait_until(lambda: problem("home") == problem("edge") == "")
