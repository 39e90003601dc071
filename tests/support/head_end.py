"""The settings of a head-end's entry, and `rrvqm agent run` as a process."""

import signal

from rr_agent.settings import AgentSettings
from rrvqm.options import Given
from tests.support.agent_process import AgentProcess
from tests.support.servers import START_S, rrvqm_command, wait_until


def agent_settings(video, channel="news", **values):
    """`values` are texts, as the flags take them. With a `receiver`, it is a destination."""
    given = Given({"input": str(video), "channel": channel, **values})
    return AgentSettings.parse("destination" if values.get("receiver") else "source", given)


class HeadEnd(AgentProcess):
    """Its file is written in `folder`, with the given text."""

    def __init__(self, folder, text, first=None):
        self.path = folder / "head-end.toml"
        self.path.write_text(text)
        self._command, self._stdin = [*rrvqm_command(first), "agent", "run", self.path], None

    def wait_for(self, text, count=1):
        wait_until(lambda: self.log.count(text) >= count, START_S, f"{text!r} in the log")

    def reload(self, text=None):
        """Sends SIGHUP, and returns once the file has been applied or refused."""
        reloads = self.log.count("reloaded")
        if text is not None:
            self.path.write_text(text)
        self.process.send_signal(signal.SIGHUP)
        self.wait_for("reloaded", reloads + 1)
