"""Plays a history, and notes what the API would have shown in each second of it."""

import asyncio
import json
import random
import time
from datetime import datetime
from typing import NamedTuple
from unittest.mock import patch

from rr_server.models.rules import DEFAULT_RULES, Rule
from rr_server.settings import Settings
from rr_server.store import keys
from rr_server.store.journal import Journals
from rr_server.subject import Subject
from tests.support.alert_simulation.agents import FPS, AgentHost, TaskUplink, picture
from tests.support.alert_simulation.clock import START_S, ScriptedStore, empty_redis, scripted_loop
from tests.support.alert_simulation.history import RECEIVERS, SERVERS, SOURCE, VIDEO_FAULTS
from tests.support.alert_simulation.network import Route, Server
from tests.support.impairments import black

CHANNEL = "news"
CALM_S = 30
"""How long a history goes on after its last fault."""
_MAX_DELAY_S = 10
_SCORING = {"max_delay_s": _MAX_DELAY_S, "reference_s": 3600}
"""Redis expires keys by the real clock, which must not matter however slow the machine is."""
_QUICKER = {
    "black": {"for_s": 6},
    "source_silent": {"for_s": 22},
    "receiver_silent": {"for_s": 22},
    "not_measured": {"for_s": 25},
    "low_coverage": {"for_s": 25},
}
"""The default rules, with the slow ones shortened so that a history can be short too."""


class Outcome(NamedTuple):
    """Alerts and events are as the API has them, but with `where`, and times in seconds."""

    rules: dict[str, Rule]
    firing: list[list[dict]]
    """The alerts that were firing, for each second."""
    alerts: list[dict]
    events: list[dict]
    scores: dict[str, list[dict]]
    """Each receiver's, as they are stored."""


def play(history, redis_url, until_s=None):
    changes = history.rules or {}
    rules = {
        name: rule.model_copy(update=_QUICKER.get(name, {}) | changes.get(name, {}))
        for name, rule in DEFAULT_RULES.items()
    }
    settings = Settings(rules=rules, scoring=_SCORING)
    until_s = until_s or max(fault.end_s for fault in history.faults) + CALM_S
    with (
        empty_redis(redis_url) as client,
        patch("rr_agent.agent.Uplink", TaskUplink),
        patch("rr_agent.agent.return_free_memory", lambda: None),
        patch("rr_agent.uplink.random", random.Random(0)),
        patch("rr_server.ingest.endpoint.authorize_agent", lambda *_: None),
        scripted_loop() as runner,
    ):
        return Outcome(rules, *runner.run(_Deployment(history, settings, client).run(until_s)))


class _Deployment:
    def __init__(self, history, settings, client):
        self._history, self._client, self._trouble = history, client, None
        self._servers = {name: Server(settings, client) for name in SERVERS}
        rng, servers = random.Random(0), list(self._servers.values())
        self._hosts = {
            where: AgentHost(
                *_subject(where),
                self._video(where),
                Route(servers, rng),
                where in history.self_scoring,
            )
            for where in (SOURCE, *RECEIVERS)
        }

    async def run(self, until_s):
        journals, firing = Journals(ScriptedStore(self._client), 86_400), []

        async def read(kind, **which):
            return [_plain(line.document) async for line in journals.read(kind, **which)]

        for server in self._servers.values():
            await server.start()
        for where, host in self._hosts.items():
            if not any(f.kind == "killed" for f in self._history.at(where, 0)):
                host.start()
        faults = [f for f in self._history.faults if f.kind not in VIDEO_FAULTS]
        tasks = [asyncio.create_task(self._inflict(fault)) for fault in faults]
        for second in range(int(until_s)):
            await _until(second)
            alerts = await read("alerts", only=["open"])
            firing.append([alert for alert in alerts if alert["state"] == "firing"])
        found = firing, await read("alerts"), await read("events"), self._scores()
        for task in tasks:
            if task.done():
                task.result()
        for process in (*self._hosts.values(), *self._servers.values()):
            process.kill()
        return found

    def _scores(self):
        stored = {where: self._client.xrange(keys.scores(_subject(where))) for where in RECEIVERS}
        return {
            where: [json.loads(fields[b"score"]) for _, fields in entries]
            for where, entries in stored.items()
        }

    def _video(self, where):
        history = self._history
        behind = round(history.delay_s(where) * FPS)

        def shown(number):
            own = history.at(where, number / FPS)
            upstream = history.at(SOURCE, (number - behind) / FPS)
            kinds = {fault.kind: fault for fault in (*upstream, *own)}
            if "signal_lost" in kinds:
                return None
            if "content_mismatch" in kinds:
                return picture(number, programme=8)
            if "freeze" in kinds:
                number = round(kinds["freeze"].start_s * FPS) - 1
            on_air = picture(number - behind + _MAX_DELAY_S * FPS)
            return black(on_air) if "black" in kinds else on_air

        return shown

    async def _inflict(self, fault):
        await _until(fault.start_s)
        host, server = self._hosts.get(fault.where), self._servers.get(fault.where)
        match fault.kind:
            case "killed":
                (host or server).kill()
            case "stopped":
                await (host or server).stop()
            case "hung":
                host.is_hung = True
            case "link_cut" | "snapshot_lost" | "record_lost":
                host.route.is_cut = True
            case "down":
                self._set_trouble("Redis is down")
        await _until(fault.end_s)
        match fault.kind:
            case "killed" | "stopped" if server:
                await server.start(self._trouble)
            case "killed" | "stopped" | "hung":
                host.kill()
                host.is_hung = False
                host.start()
            case "link_cut":
                host.route.is_cut = False
            case "snapshot_lost" | "record_lost":
                self._spoil(fault.where, fault.kind.removesuffix("_lost"))
                host.route.is_cut = False
            case "down":
                self._set_trouble(None)

    def _spoil(self, where, field):
        """Without its fence, the old connection cannot write a good one over it."""
        key = keys.state(_subject(where))
        if self._client.hexists(key, "record"):
            self._client.hset(key, mapping={field: b"\xffunreadable", "fence": ""})

    def _set_trouble(self, trouble):
        self._trouble = trouble
        for server in self._servers.values():
            server.set_trouble(trouble)


def _subject(where):
    return Subject(CHANNEL, None if where == SOURCE else where)


async def _until(time_s):
    await asyncio.sleep(max(time_s - time.monotonic(), 0))


def _plain(document):
    item = json.loads(document)
    for key in ("start", "fired", "end"):
        if item.get(key):
            item[key] = round(datetime.fromisoformat(item[key]).timestamp() - START_S, 2)
    return item | {"where": item["receiver"] or SOURCE}
