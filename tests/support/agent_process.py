"""Runs `rrvqm agent` as a process, and gives a test its log and exit status."""

import contextlib
import os
import tempfile

from tests.support.servers import START_S, clean_environment, launch, rrvqm_command, wait_until


class AgentProcess:
    """A context manager; leaving it kills the agent. With no `receiver`, it is a source agent.

    `first` is Python code for the process to run before the command.
    """

    def __init__(self, video, server_url, channel, receiver=None, *flags, first=None, stdin=None):
        role = ["destination", "--receiver", receiver] if receiver else ["source"]
        self._command = [*rrvqm_command(first), "agent", *role, video, *flags]
        self._command += ["--channel", channel, "--server", server_url]
        if receiver and (scoring := os.environ.get("RRVQM_TEST_SCORING")):
            self._command += [] if "--scoring" in flags else ["--scoring", scoring]
        self.channel, self.receiver = channel, receiver
        self._stdin = stdin

    def __enter__(self):
        self._log = tempfile.NamedTemporaryFile("ab", suffix=".log")
        self.process = launch(self._command, self._log.name, clean_environment(), stdin=self._stdin)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._log.close()
        if self.process.stdin:
            with contextlib.suppress(BrokenPipeError):
                self.process.stdin.close()

    @property
    def log(self):
        with open(self._log.name, errors="replace") as log:
            return log.read()

    @property
    def is_running(self):
        return self.process.poll() is None

    def wait_connected(self):
        wait_until(lambda: "connected to" in self.log, START_S, "the agent to connect")
        return self

    def wait(self, timeout_s=90):
        """Returns the exit status."""
        return self.process.wait(timeout_s)

    def stop(self):
        """Sends SIGTERM, and returns the exit status."""
        self.process.terminate()
        return self.wait()
