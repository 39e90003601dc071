from tests.support.agent_process import AgentProcess
from tests.support.servers import START_S, free_port, wait_until


def test_an_agent_keeps_trying_a_server_that_is_down(files):
    with AgentProcess(files / "late.ts", f"127.0.0.1:{free_port()}", "a", "b", "--loop") as agent:
        wait_until(lambda: "connection refused; retrying" in agent.log, START_S)

        assert agent.stop() == 0
        assert "Traceback" not in agent.log
