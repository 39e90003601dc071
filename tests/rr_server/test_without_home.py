"""A container's user often has no home directory, and no entry in /etc/passwd."""

import subprocess
import sys

from tests.support.servers import RedisProcess, ServerProcess, clean_environment

NO_ACCOUNT = """
import os, pwd
def getpwuid(uid): raise KeyError(uid)
pwd.getpwuid = getpwuid
for name in "HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME": os.environ.pop(name, None)
import rr_cli.__main__
import pytest

pytestmark = pytest.mark.realtime
"""


class ServerWithoutHome(ServerProcess):
    def start(self):
        command = [sys.executable, "-c", NO_ACCOUNT, "serve", "--port", self.port]
        command += ["--config", self.config_path]
        return self._run([*command, "--redis", self.redis_url], self.is_ready, clean_environment())


def test_only_the_embedded_store_needs_a_home_directory(tmp_path):
    config = "[server]\ndata_dir = '~/rrvqm'"
    with RedisProcess(tmp_path) as redis, ServerWithoutHome(tmp_path, config, redis.url) as server:
        assert server.items("/v1/channels") == []
    for words in ["serve", "--port", "0"], ["token", "list"]:
        command = [sys.executable, "-c", NO_ACCOUNT, *words]
        ended = subprocess.run(command, capture_output=True, env=clean_environment(), timeout=120)
        (line,) = ended.stderr.splitlines()
        assert (ended.returncode, b"give --data-dir or --redis" in line) == (2, True)
