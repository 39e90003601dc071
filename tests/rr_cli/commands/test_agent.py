from tests.support.agent_process import AgentProcess
from tests.support.scripted_server import ScriptedServer
from tests.support.servers import START_S, free_port, wait_until
from tests.support.video import pictures, write_clip


def test_an_agent_keeps_trying_a_server_that_is_down(files):
    with AgentProcess(files / "late.ts", f"127.0.0.1:{free_port()}", "a", "b", "--loop") as agent:
        wait_until(lambda: "connection refused; retrying" in agent.log, START_S)

        assert agent.stop() == 0
        assert "Traceback" not in agent.log


def test_a_tall_source_is_warned_of_once_in_the_log_and_in_its_stats(tmp_path):
    video = write_clip(tmp_path / "tall.y4m", pictures(10, 64, 1260))
    with ScriptedServer() as server, AgentProcess(video, server.url, "news") as agent:
        assert agent.wait() == 0
        assert agent.log.count("--max-height 1080 is recommended") == 1

    assert "--max-height 1080 is recommended" in server.stored[-1].stats.warnings[0]
