"""The compose file's own commands and variables, run as processes, with no Docker engine."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import httpx
import pytest
import yaml

from rr_agent.uplink import Endpoint
from tests.support.nginx import NginxProcess
from tests.support.servers import RedisProcess, clean_environment, free_port, wait_until

pytestmark = pytest.mark.realtime

ROOT = Path(__file__).parents[2]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


class Compose:
    """Service names become ports on loopback, and volumes become folders."""

    def __init__(self, folder, stack):
        self.ports = {"server": free_port(), "server2": free_port()}
        self._folder, self._stack = folder, stack
        (folder / "tokens").mkdir()
        self._redis = stack.enter_context(RedisProcess(folder, *SERVICES["redis"]["command"][1:]))

    def run(self, service, *arguments):
        """Runs the service's command to its end or, as `exec` does, another one."""
        command = self._command(service, arguments or SERVICES[service]["command"])
        return subprocess.check_output(command, env=self._environment(service), text=True)

    def up(self, service, **variables):
        command = self._command(service, SERVICES[service]["command"])
        process = subprocess.Popen(command, env=self._environment(service, variables))
        self._stack.enter_context(process)
        self._stack.callback(process.terminate)
        if check := SERVICES[service].get("healthcheck"):
            assert check["test"][:2] == ["CMD", "python"]
            probe = [sys.executable, *(self._local(service, part) for part in check["test"][2:])]
            wait_until(lambda: not subprocess.run(probe, capture_output=True).returncode, 120)
        return process

    def _command(self, service, arguments):
        assert json.loads(re.search(r"ENTRYPOINT (.*)", DOCKERFILE)[1]) == ["rrvqm"]
        return [sys.executable, "-m", "rr_cli", *(self._local(service, a) for a in arguments)]

    def _environment(self, service, variables=None):
        values = dict(re.findall(r"(RRVQM_\w+)=(\S+)", DOCKERFILE))
        for name, value in SERVICES[service]["environment"].items():
            if choice := re.fullmatch(r"\$\{(\w+):-(.*)\}", value):
                value = (variables or {}).get(choice[1], choice[2])
            values[name] = value
        return clean_environment() | {k: self._local(service, v) for k, v in values.items()}

    def _local(self, service, text):
        places = {
            "redis://redis:6379": self._redis.url,
            "//server:8080": f"//127.0.0.1:{self.ports['server']}",
            "//nginx:8081": f"//127.0.0.1:{self.ports.get('nginx')}",
            "8080": str(self.ports.get(service)),
            "0.0.0.0": "127.0.0.1",
            "/tokens": str(self._folder / "tokens"),
            "/data": str(self._folder / "data"),
        }
        return re.sub("|".join(map(re.escape, places)), lambda found: places[found[0]], text)


@pytest.mark.parametrize("scale", [False, True])
def test_the_services_score_the_feed(tmp_path, scale):
    with ExitStack() as stack:
        compose = Compose(tmp_path, stack)
        compose.run("token")
        compose.up("server")
        port, variables = compose.ports["server"], {}
        if scale:
            compose.up("server2")
            nginx = stack.enter_context(NginxProcess(tmp_path, *compose.ports.values()))
            port = compose.ports["nginx"] = nginx.port
            variables["RRVQM_FEED"] = "http://nginx:8081"
        feed = compose.up("feed", **variables)
        token = compose.run("server", "token", "create", "me", "--scope", "read").strip()
        http = stack.enter_context(httpx.Client(trust_env=False, timeout=30))
        url = f"http://127.0.0.1:{port}/v1/channels/demo"

        def scored():
            assert feed.poll() is None
            answer = http.get(url, headers={"Authorization": f"Bearer {token}"})
            receivers = answer.json().get("receivers", [])
            return len(receivers) == 3 and all(r["score"] for r in receivers) and receivers

        # The feed's script starts at once, so the first scores may already show its first fault.
        chain = {each["receiver"]: each["upstream"] for each in wait_until(scored, 200)}
        assert chain == {"encoder": None, "letterboxed": "encoder", "troubled": "encoder"}
        assert http.get(url).status_code == 401
        feed.terminate()
        assert feed.wait(60) == 0


def test_it_is_safe_as_shipped():
    published = {name: s["ports"] for name, s in SERVICES.items() if "ports" in s}
    assert published.keys() == {"server", "nginx"}
    assert all(port.startswith("127.0.0.1:") for ports in published.values() for port in ports)
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE)[-1] not in ("root", "0")
    assert not re.search("no.auth", json.dumps(SERVICES) + DOCKERFILE, re.IGNORECASE)


def test_the_feed_may_send_its_token_to_the_other_container():
    variables = SERVICES["feed"]["environment"]
    server = re.search(r":-(.*)\}", variables["RRVQM_FEED"])[1]
    assert Endpoint.parse(server, "token", insecure=variables["RRVQM_INSECURE_SERVER"] == "true")
