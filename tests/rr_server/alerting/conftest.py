"""A channel whose history is scripted, with the real store and correlator on a scripted clock."""

import asyncio
import time
from contextlib import AsyncExitStack
from pathlib import Path

import pytest
from msgspec.structs import replace

from rr_server.alerting import incident_store
from rr_server.alerting.correlator import Correlator
from rr_server.api.incidents import IncidentDocuments
from rr_server.redis.opening import open_store
from rr_server.services import Services
from rr_server.settings import Settings
from rr_server.subject import Subject
from rrvqm.schema import Event
from tests.support.seeding import CALIBRATION, seed
from tests.support.servers import RedisProcess


class Scenario:
    """Times are seconds of the source, from a moment a quarter of an hour ago."""

    def __init__(self, run, store):
        self.run, self._store = run, store
        self.zero_s = float(int(time.time()) - 900)
        self._points = {}
        self.configure()

    def configure(self, **sections):
        """Starts another server, with these settings."""
        self.run(self._call("PEXPIRE", incident_store.LEASE, 0))
        self.services = Services(Settings.model_validate(sections), self._store)
        self.run(self.services.policies.refresh())
        self.correlator = Correlator(self.services)

    def add(self, name, upstream=None, delay_s=0.5, channel="news", **options):
        """A `name` of None is the source."""
        calibration = replace(CALIBRATION, delay_s=delay_s if name else 0.0)
        self._points[channel, name] = {"upstream": upstream, "calibration": calibration, **options}
        self.show(name, 0, [], channel=channel)

    def show(self, name, start_s, vqms, events=(), channel="news", **options):
        """The point shows the source's frames from `start_s` with these scores and events."""
        point = self._points[channel, name]
        zero_s = self.zero_s + point["calibration"].delay_s
        dated = [Event(kind, zero_s + at, end and zero_s + end) for kind, at, end in events]
        end_s = zero_s + start_s + len(vqms) - 1 if vqms else None
        subject = Subject(channel, name)
        self.run(seed(self.services, subject, vqms, end_s=end_s, events=dated, **point | options))

    def round(self, at_s):
        """Returns the incidents as the API lists them."""
        self.run(self.correlator.run_round(self.zero_s + at_s))
        return self.run(self._incidents())

    def origins(self, at_s):
        return sorted((one.origin or "", list(one.receivers)) for one in self.round(at_s))

    def call(self, *command):
        return self.run(self._call(*command))

    async def _call(self, *command):
        return await self._store.queries.call(*command)

    async def _incidents(self):
        incidents, documents = self.services.incidents, IncidentDocuments(self.services)
        found = [await incidents.get(entry.id) async for entry in incidents.listed()]
        return [await documents.document(*one) for one in found]


@pytest.fixture(scope="session")
def redis_process(tmp_path_factory):
    with RedisProcess(tmp_path_factory.mktemp("redis")) as process:
        yield process


@pytest.fixture
def redis(redis_process):
    redis_process.client.flushall()
    return redis_process


@pytest.fixture
def scenario(redis):
    stack = AsyncExitStack()
    with asyncio.Runner() as runner:
        store = runner.run(stack.enter_async_context(open_store(redis.url, Path())))
        yield Scenario(runner.run, store)
        runner.run(stack.aclose())


@pytest.fixture
def chain(scenario):
    """An encoder output, with a near receiver below it and one that is 30 s behind."""
    scenario.add(None)
    scenario.add("encoder")
    scenario.add("near", "encoder", delay_s=1)
    scenario.add("far", "encoder", delay_s=30)
    return scenario
