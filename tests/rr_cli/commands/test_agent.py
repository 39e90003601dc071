from tests.support.agent_process import AgentProcess
from tests.support.scripted_server import ScriptedServer
from tests.support.servers import START_S, free_port, wait_until
from tests.support.video import pictures, write_clip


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
