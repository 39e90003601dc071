"""The recorder, a real store and the route for reports, on a scripted clock."""

from contextlib import asynccontextmanager
from types import SimpleNamespace
from unittest.mock import patch

import httpx
from fastapi import FastAPI

from rr_server.api import problems, reports
from rr_server.ingest.sweeper import _update_offline
from rr_server.ingest.write_lease import WriteLease
from rr_server.redis.opening import open_store
from rr_server.services import Services
from rr_server.settings import Settings
from rr_server.subject import Subject
from tests.support.scripted_receiver import ScriptedReceiver

T = 1_800_000_000
DAY = 86_400
BOX = Subject("news", "box")
FIELDS = ("good_s", "degraded_s", "bad_s", "no_signal_s", "not_measured_s")


class Monitor:
    def __init__(self, services, clock, http):
        self.services, self.clock, self.http = services, clock, http

    @classmethod
    @asynccontextmanager
    async def opened(cls, url):
        clock, app = SimpleNamespace(now_s=T), FastAPI()
        app.include_router(reports.router)
        problems.answer_with_problems(app)
        http = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://test")
        async with open_store(url, None) as store, http:
            app.state.services = services = Services(Settings(), store)
            await services.policies.refresh()
            with patch.object(store.clock, "now_s", lambda: clock.now_s):
                yield cls(services, clock, http)

    async def receiver(self, subject=BOX, time_s=T, **labels):
        receiver = ScriptedReceiver(self.services, subject, self.clock, time_s, labels)
        await receiver.connect()
        return receiver

    async def get(self, headers=None, **query):
        return await self.http.get("/v1/reports/availability", params=query, headers=headers)

    async def report(self, since=T, until=T + DAY, **query):
        answer = await self.get(since=since, until=until, **query)
        assert answer.status_code == 200, answer.text
        report = answer.json()
        for row in [*report["items"], report["total"]]:
            assert sum(row[name] for name in FIELDS) == report["span_s"] == until - since
        return report

    async def times(self, *span):
        """The total's times that are not zero, without the rest that was not measured."""
        total = (await self.report(*span))["total"]
        return {name: total[name] for name in (*FIELDS[:4], "estimated_s") if total[name]}

    async def sweep(self, subject=BOX):
        claim = await self.services.subjects.claim_idle(subject, force=True)
        await _update_offline(self.services, WriteLease(self.services, claim))
