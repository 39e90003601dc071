import re

import pytest

from rrvqm.wire.messages import Refusal
from tests.support.agent_process import AgentProcess
from tests.support.head_end import HeadEnd
from tests.support.scripted_server import ScriptedServer
from tests.support.servers import START_S, ServerProcess, free_port, wait_until
from tests.support.video import pictures, write_clip

pytestmark = pytest.mark.realtime


def test_an_agent_keeps_trying_a_server_that_is_down(files):
    with AgentProcess(files / "late.ts", f"127.0.0.1:{free_port()}", "a", "b", "--loop") as agent:
        wait_until(lambda: "connection refused; retrying" in agent.log, START_S)

        assert agent.stop() == 0
        assert "Traceback" not in agent.log


def test_a_source_that_is_larger_than_hd_is_scored_at_1080_rows(tmp_path):
    video = write_clip(tmp_path / "tall.y4m", pictures(10, 1280, 1200))
    with ScriptedServer() as server, AgentProcess(video, server.url, "news") as agent:
        assert agent.wait() == 0

    assert server.hellos[0].spec.format.shape == (1080, 1152)
    assert server.stored[-1].stats.warnings == ()


def source(channel, video, more="loop = true"):
    return f'[[source]]\nchannel = "{channel}"\ninput = "{video}"\n{more}\n'


def test_failing_inputs_alert_and_reloads_leave_the_rest_alone(tmp_path, files):
    good = files / "late.ts"
    with ServerProcess(tmp_path, "[rules.signal_lost]\nfor_s = 0.5") as server:
        top = f'server = "{server.url}"\n' + source("good", good)
        failing = source("missing", "none.ts") + source("tiny", files / "tiny.y4m")
        failing += source("refused", f"tcp://127.0.0.1:{free_port()}")

        def firing():
            return {(a["channel"], a["rule"]) for a in server.items("/v1/alerts", state="firing")}

        with HeadEnd(tmp_path, top + failing) as head_end:
            lost = {(name, "signal_lost") for name in ("missing", "tiny", "refused")}
            head_end.wait_for("source good: connected")
            wait_until(lambda: firing() == lost, 60)

            head_end.reload(top + "chanel = 1")
            assert "[[source]] 1 (good): unknown key 'chanel'" in head_end.log
            assert "stopping" not in head_end.log

            head_end.reload(top + source("missing", good) + source("added", good))
            head_end.wait_for("source added: connected")
            wait_until(lambda: ("missing", "signal_lost") not in firing())

            assert head_end.stop() == 0
            log = head_end.log

    assert log.count("source good: connected") == log.count("source good: stopped") == 1
    assert "source missing: changed, so it is restarted" in log
    named = re.compile(rf"(source \w+|{re.escape(str(head_end.path))}): ")
    assert [line for line in log.splitlines() if not named.match(line)] == []


def test_a_refused_entry_is_not_retried_and_sets_the_exit_status(tmp_path, files):
    with ScriptedServer([Refusal("replaced", "another has taken the name")]) as server:
        text = f'server = "{server.url}"\n' + source("news", files / "late.ts")
        with HeadEnd(tmp_path, text) as head_end:
            assert head_end.wait() == 1
            assert "source news: the server refused: another has taken the name" in head_end.log

    assert len(server.hellos) == 1


def test_a_bad_file_at_the_start_is_one_line_and_status_2(tmp_path):
    with HeadEnd(tmp_path, source("a", "a.ts", "pid = 'x'") + "[[source]]") as head_end:
        assert head_end.wait() == 2
        assert head_end.log == (
            f"rrvqm: {head_end.path}: [[source]] 1 (a): pid must be a number such as 256 or "
            "0x100, not 'x' (--check lists 1 more error)\n"
        )
