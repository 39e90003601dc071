"""Only a signal, or the end of a file, stops an agent on purpose."""

import subprocess
import time
from contextlib import ExitStack

import pytest

from tests.support.agent_process import AgentProcess
from tests.support.servers import ServerProcess, wait_until
from tests.support.video import pictures, write_clip

pytestmark = pytest.mark.realtime

QUICK_RULES = "[rules.source_silent]\nfor_s = 1\n[rules.receiver_silent]\nfor_s = 1"


def test_a_pipe_that_closes_alerts_unless_a_signal_follows(tmp_path):
    video = write_clip(tmp_path / "a.y4m", pictures(25)).read_bytes()
    fed = {"video": video, "nothing": b"", "rubbish": b"no video" * 999, "stopped": video}
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(tmp_path, QUICK_RULES))
        agents = {
            (name, receiver): stack.enter_context(
                AgentProcess("-", server.url, name, receiver, stdin=subprocess.PIPE)
            )
            for name, receiver in [
                ("video", None),
                ("nothing", None),
                ("rubbish", "tv"),
                ("stopped", None),
            ]
        }
        for (name, _), agent in agents.items():
            agent.process.stdin.write(fed[name])
            agent.process.stdin.flush()
        stopped = agents.pop(("stopped", None)).wait_connected()
        time.sleep(1)
        for agent in [stopped, *agents.values()]:
            agent.process.stdin.close()
        time.sleep(0.5)

        assert stopped.stop() == 0
        for agent in agents.values():
            assert agent.wait() == 4, agent.log
            assert agent.log.splitlines()[-1].startswith("rrvqm: standard input: ")
        assert all("has closed it" in agents[name, None].log for name in ("video", "nothing"))

        def alerted(rules):
            alerts = server.items("/v1/alerts")
            return {(a["channel"], a["receiver"]) for a in alerts if a["rule"] in rules}

        wait_until(lambda: alerted({"source_silent", "receiver_silent"}) == agents.keys())
        # An agent that is restarted each time is never silent for long, so this has to fire.
        assert ("nothing", None) in alerted({"signal_lost"})
        assert server.items("/v1/alerts", channel="stopped") == []
