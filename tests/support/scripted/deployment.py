"""Starts servers and agents on the scripted clock."""

import logging
import random
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

from rr_server.settings import Settings, load_settings
from tests.support.scripted.agents import Agent, uplinks_on_the_loop
from tests.support.scripted.clock import Process, scripted_loop
from tests.support.scripted.network import Link, Server, Webhook
from tests.support.scripted.store import empty_redis

_CONFIG = f"[webhooks.ops]\nurl = '{Webhook.url}'\n"


class Deployment:
    """While it lasts, `time.sleep` and so `wait_until` let its parts run, and take no real time."""

    def __init__(self, client):
        self.redis, self.webhook = client, Webhook()
        self.servers, self.agents = [], []

    def server(self, config=""):
        """Starts a server that notifies `webhook`. `config` is its TOML, or whole `Settings`."""
        if not isinstance(config, Settings):
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "rrvqm.toml")).write_text(_CONFIG + config)
                config = load_settings(path)
        self.servers.append(Server(config, self.redis).start())
        return self.servers[-1]

    def link(self):
        """A link that leads to any of the servers."""
        return Link(*self.servers)

    def agent(self, video, channel, receiver=None, link=None, **settings):
        self.agents.append(Agent(video, link or self.link(), channel, receiver, **settings))
        return self.agents[-1]

    def set_redis_down(self, is_down):
        for server in self.servers:
            server.set_trouble("Redis is down" if is_down else None)


class _ProcessLogs(logging.Handler):
    def emit(self, record):
        if process := Process.current.get():
            process.log += self.format(record) + "\n"


@contextmanager
def deployed(redis_url):
    """Empties the Redis, and yields a `Deployment`. None of its parts may log a traceback."""
    random.seed(0)
    root = logging.getLogger()
    with empty_redis(redis_url) as client, ExitStack() as stack:
        deployment = Deployment(client)
        stack.callback(root.setLevel, root.level)
        root.setLevel(logging.INFO)
        for change in (
            patch.object(root, "handlers", [*root.handlers, _ProcessLogs()]),
            patch("httpx.AsyncHTTPTransport.handle_async_request", deployment.webhook.answer),
            # A server tunes the collector for a process of its own.
            patch.multiple("gc", collect=int, freeze=int, set_threshold=int),
            uplinks_on_the_loop(),
            scripted_loop(),
        ):
            stack.enter_context(change)
        try:
            yield deployment
        finally:
            for process in *deployment.agents, *deployment.servers:
                process.kill()
    for process in *deployment.agents, *deployment.servers:
        assert "Traceback" not in process.log, process.log
