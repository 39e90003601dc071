"""Real servers for tests, as processes on free ports of loopback. Each is a context manager."""

import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import pytest
import redis
from prometheus_client.parser import text_string_to_metric_families

from rr_server.redis.embedded import running_url, server_binary
from tests.support.forking import Forked

START_S = 120

_PORTS = list(range(11_000, 32_000))
"""Above the ports that browsers refuse, and below those that the system hands out."""
random.SystemRandom().shuffle(_PORTS)
_reservations = []


def wait_until(condition, timeout_s=30, what=None):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what or condition}"
        time.sleep(0.05)
    return value


def free_port():
    """No port is returned twice, so each is still free when its server starts or restarts.

    Holding the UDP port of the same number keeps it from the other processes that run tests.
    """
    _reservations.append(reservation := socket.socket(type=socket.SOCK_DGRAM))
    while True:
        port = _PORTS.pop()
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            reservation.bind(("127.0.0.1", port))
            return port


def refusal(folder, *flags, status=1, before=0):
    """The one line with which `rrvqm serve` declines to start, after `before` lines of log."""
    command = [*rrvqm_command(), "serve", "--port", "0", "--data-dir", folder, *flags]
    ended = subprocess.run(
        map(str, command), capture_output=True, text=True, timeout=120, env=clean_environment()
    )
    assert (ended.returncode, ended.stdout) == (status, ""), ended.stderr
    [line] = ended.stderr.splitlines()[before:]
    return line


def agent_url(server):
    return server.url.replace("http", "ws", 1) + "/v1/agent"


def clean_environment():
    return {key: value for key, value in os.environ.items() if not key.startswith("RRVQM_")}


def rrvqm_command(first=None):
    """The start of a command line that runs `rrvqm`, after the Python code `first` if given."""
    start = ["-c", f"{first}\nimport rr_cli.__main__"] if first else ["-m", "rr_cli"]
    return [sys.executable, *start]


def launch(command, log, env=None, cwd=".", stdin=None):
    """Starts a process, whose output is added to the file `log`.

    In a test, a plain `rrvqm` command is forked to save time. A benchmark gets the real thing.
    """
    words, plain = [str(part) for part in command], rrvqm_command()
    is_plain = words[: len(plain)] == plain and env == clean_environment() and stdin is None
    if is_plain and "PYTEST_CURRENT_TEST" in os.environ:
        Path(log).touch()
        return Forked(words[len(plain) :], str(log), env, str(cwd))
    with open(log, "ab") as output:
        return subprocess.Popen(words, stdin=stdin, stdout=output, stderr=output, env=env, cwd=cwd)


class _Process:
    """`start` may be called again after `stop` or `kill`; the port and the data stay."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.process = None
        self._log = self.folder / f"{type(self).__name__}-{self.port}.log"

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.kill()
            raise

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return self._log.read_text(errors="replace")

    def stop(self):
        """Sends SIGTERM, and returns the exit status."""
        self.resume()
        self.process.terminate()
        try:
            return self.process.wait(60)
        except subprocess.TimeoutExpired:
            self.kill()
            raise

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def hang(self):
        """Sends SIGSTOP, so that its sockets stay open and it answers nothing."""
        self.process.send_signal(signal.SIGSTOP)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def _run(self, command, is_ready, env=None):
        self.process = launch(command, self._log, env, self.folder)

        def is_up():
            assert self.process.poll() is None, self.log
            return is_ready()

        wait_until(is_up, START_S, f"{command[0]} to start")
        return self


class RedisProcess(_Process):
    """Valkey from its wheel or, with `system=True`, the `redis-server` on the PATH."""

    def __init__(self, folder, *options, system=False):
        super().__init__(folder)
        self._binary = shutil.which("redis-server") if system else server_binary()
        if self._binary is None:
            pytest.skip("redis-server is not installed")
        self._options = options
        self.url = f"redis://127.0.0.1:{self.port}"
        self.client = redis.Redis("127.0.0.1", self.port, protocol=2, retry=None)

    def start(self):
        command = [self._binary, "--bind", "127.0.0.1", "--port", self.port, "--save", ""]
        command += ["--appendonly", "yes", "--dir", self.folder, *self._options]
        return self._run(command, self._answers)

    def stop(self):
        self.client.close()
        return super().stop()

    def _answers(self):
        try:
            return self.client.ping()
        except redis.AuthenticationError:
            return True
        except redis.RedisError:
            return False


class RedisCluster:
    """A Redis Cluster of three primaries. `url` names the first."""

    def __init__(self, folder, *options, system=False):
        self._buses = [free_port() for _ in range(3)]
        self.nodes = [
            RedisProcess(
                Path(folder) / f"node{number}",
                *("--cluster-enabled", "yes", "--cluster-port", bus, *options),
                system=system,
            )
            for number, bus in enumerate(self._buses)
        ]
        self.url = self.nodes[0].url

    def __enter__(self):
        with ExitStack() as stack:
            for number, node in enumerate(self.nodes):
                run = stack.enter_context(node).client.execute_command
                run("CLUSTER ADDSLOTSRANGE", number * 16384 // 3, (number + 1) * 16384 // 3 - 1)
                run("CLUSTER MEET", "127.0.0.1", self.nodes[0].port, self._buses[0])
            wait_until(self._is_whole, START_S, "the cluster to form")
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _is_whole(self):
        states = [node.client.execute_command("CLUSTER INFO") for node in self.nodes]
        return all(state["cluster_state"] == "ok" for state in states)


class AlertmanagerProcess(_Process):
    """Debian's Alertmanager, unclustered, by default with a route that sends no notifications."""

    def __init__(self, folder, config="route: {receiver: nobody}\nreceivers: [{name: nobody}]\n"):
        super().__init__(folder)
        self._config = config

    def start(self):
        self.url = f"http://127.0.0.1:{self.port}"
        config = self.folder / "alertmanager.yml"
        config.write_text(self._config)
        command = [
            "prometheus-alertmanager",
            f"--config.file={config}",
            "--cluster.listen-address=",
        ]
        command += [f"--web.listen-address=127.0.0.1:{self.port}", f"--storage.path={self.folder}"]
        return self._run(command, lambda: self.active_alerts() is not None)

    def active_alerts(self):
        with suppress(httpx.TransportError):
            return httpx.get(f"{self.url}/api/v2/alerts", trust_env=False, timeout=30).json()


class RestApi:
    """Reads a server through `http`, which is an `httpx.Client`."""

    def is_ready(self):
        try:
            return self.http.get("/readyz").status_code == 200
        except httpx.TransportError:
            return False

    def get(self, path, **query):
        """Returns the JSON of a response, and fails the test unless its status is 200."""
        answer = self.http.get(path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def metrics(self, part="server"):
        """Each series as `name["label value"]`. The next request uses a new connection."""
        answer = self.http.get("/metrics", params={"part": part}, headers={"Connection": "close"})
        return {
            sample.name + "".join(f'["{value}"]' for value in sample.labels.values()): sample.value
            for family in text_string_to_metric_families(answer.raise_for_status().text)
            for sample in family.samples
        }

    def items(self, path, **query):
        """Every item of a list, through all of its pages."""
        page = self.get(path, **query)
        items = page["items"]
        while page["next"] is not None:
            page = self.get(path, **query, cursor=page["next"])
            items += page["items"]
        return items

    def receiver(self, channel, receiver):
        """Returns the receiver as the API has it, or None if the server does not know it yet."""
        answer = self.http.get(f"/v1/channels/{channel}/receivers/{receiver}")
        return answer.json() if answer.status_code == 200 else None

    def scores(self, channel, receiver, **query):
        if self.receiver(channel, receiver) is None:
            return []
        return self.items(f"/v1/channels/{channel}/receivers/{receiver}/scores", **query)


class ServerProcess(_Process, RestApi):
    """Runs `rrvqm serve`, and waits until it is ready.

    `config` is the text of its TOML file, and `flags` are added to its command line.
    `first` is Python code for the process to run before the command.
    """

    def __init__(self, folder, config="", redis=None, flags=(), env=None, first=None):
        super().__init__(folder)
        self.data_dir = self.folder / "data"
        self.config_path = self.folder / f"rrvqm-{self.port}.toml"
        self.config_path.write_text(config)
        self._redis, self._flags, self._env, self._first = redis, flags, env or {}, first
        self.url = f"http://127.0.0.1:{self.port}"
        # It is plain HTTP, and loading the authorities would take longer than most tests.
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=30, verify=False)

    @property
    def redis_url(self):
        return self._redis or running_url(self.data_dir)

    def start(self):
        command = [*rrvqm_command(self._first), "serve", "--port", self.port, *self._flags]
        command += ["--config", self.config_path, "--data-dir", self.data_dir]
        command += ["--redis", self._redis] if self._redis else []
        return self._run(command, self.is_ready, clean_environment() | self._env)

    def __exit__(self, *_):
        self.http.close()
        self.stop()

    def workers(self):
        """The processes of a server with `--workers`, by their numbers."""
        found = {}
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error, ValueError):
                words = child.cmdline()
                found[int(words[words.index("rr_server.workers.worker") + 1])] = child
        return found
