"""The system's nginx, running the configuration that the project ships."""

import shutil
import socket
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.servers import _Process

_SHIPPED = Path(__file__).parents[2] / "deploy/nginx.conf"
_TEMPORARY = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")


class NginxProcess(_Process):
    """Balances two servers on loopback. Only the addresses differ from deploy/nginx.conf."""

    def __init__(self, folder, first_port, second_port):
        super().__init__(folder)
        self._binary = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")
        if self._binary is None:
            pytest.skip("nginx is not installed")
        self.url = f"http://127.0.0.1:{self.port}"
        site = _SHIPPED.read_text()
        for shipped, local in (
            ("server server:8080", f"server 127.0.0.1:{first_port}"),
            ("server server2:8080", f"server 127.0.0.1:{second_port}"),
            ("listen 8081", f"listen 127.0.0.1:{self.port}"),
        ):
            assert shipped in site
            site = site.replace(shipped, local)
        paths = "".join(f"{kind}_temp_path {kind};\n" for kind in _TEMPORARY)
        (self.folder / "nginx.conf").write_text(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {}\n"
            f"http {{\naccess_log off;\n{paths}{site}}}\n"
        )

    def start(self):
        command = [self._binary, "-p", self.folder, "-c", "nginx.conf", "-e", "stderr"]
        return self._run(command, self._listens)

    def _listens(self):
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port), 1):
            return True
        return False
