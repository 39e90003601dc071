"""Runs the `rrvqm` command in a fork of a process that has already imported it.

Importing takes most of the CPU time of a server or an agent that lives for one test.
"""

import multiprocessing
import os
import subprocess
import sys

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(
    [__name__, "rr_cli.main", "rr_server.server", "rr_agent.agent", "rrvqm.warm_up"]
)


class Forked:
    """Has the methods of `subprocess.Popen` that tests use. All its output is added to `log`."""

    stdin = None

    def __init__(self, arguments, log, env, cwd):
        self._process = _context.Process(target=_run, args=(arguments, log, env, cwd), daemon=True)
        self._process.start()
        self.pid = self._process.pid
        self.terminate, self.kill = self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if (status := self.poll()) is None:
            raise subprocess.TimeoutExpired("rrvqm", timeout)
        return status

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(arguments, log, env, cwd):
    from rr_cli.main import run

    with open(log, "ab") as output:
        os.dup2(output.fileno(), 1)
        os.dup2(output.fileno(), 2)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv = ["rrvqm", *arguments]
    run()
