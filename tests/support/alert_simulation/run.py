"""Plays a history, and notes what the API would have shown in each second of it."""

import asyncio
import json
import random
import time
from datetime import datetime
from typing import NamedTuple
from unittest.mock import patch

from rr_server.clock import Calendar, Stretch
from rr_server.models.rules import DEFAULT_RULES, Rule
from rr_server.settings import Settings
from rr_server.store import keys
from rr_server.store.journal import Journals
from rr_server.subject import Subject
from tests.support.alert_simulation.agents import FPS, AgentHost, TaskUplink, picture
from tests.support.alert_simulation.clock import (
    START_S,
    ScriptedStore,
    empty_redis,
    scripted_loop,
    steps_s,
)
from tests.support.alert_simulation.history import (
    RECEIVERS,
    SERVERS,
    SOURCE,
    STANDBY,
    STEPS_S,
    VIDEO_FAULTS,
)
from tests.support.alert_simulation.network import Route, Server, Webhook
from tests.support.impairments import black

CHANNEL = "news"
CALM_S = 30
"""How long a history goes on after its last fault."""
_STANDBY_S = 5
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
    delivered: list[tuple[float, dict]]
    """Each alert that the webhook accepted, and when."""


def play(history, redis_url, until_s=None):
    changes = history.rules or {}
    rules = {
        name: rule.model_copy(update=_QUICKER.get(name, {}) | changes.get(name, {}))
        for name, rule in DEFAULT_RULES.items()
    }
    settings = Settings(
        rules=rules, scoring=_SCORING, webhooks={"ops": {"url": "http://simulated"}}
    )
    webhook = Webhook()
    until_s = until_s or max(fault.end_s for fault in history.faults) + CALM_S
    with (
        empty_redis(redis_url) as client,
        patch("rr_agent.agent.Uplink", TaskUplink),
        patch("rr_agent.agent.return_free_memory", lambda: None),
        patch("rr_agent.uplink.random", random.Random(0)),
        patch("rr_server.ingest.endpoint.authorize_agent", lambda *_: None),
        patch("rr_server.delivery.senders.Poster", lambda *_: webhook),
        scripted_loop() as runner,
    ):
        found = runner.run(_Deployment(history, settings, client, webhook).run(until_s))
    return Outcome(rules, *found, webhook.accepted)


class _Deployment:
    def __init__(self, history, settings, client, webhook):
        self._webhook = webhook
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
            for where in (SOURCE, STANDBY, *RECEIVERS)
        }

    async def run(self, until_s):
        journals, firing = Journals(ScriptedStore(self._client), 86_400), []

        async def read(kind, **which):
            calendar = self._stored_calendar()
            return [_plain(line.document, calendar) async for line in journals.read(kind, **which)]

        for server in self._servers.values():
            await server.start()
        for where, host in self._hosts.items():
            if where != STANDBY and not any(f.kind == "killed" for f in self._history.at(where, 0)):
                host.start()
        faults = [f for f in self._history.faults if f.kind not in (*VIDEO_FAULTS, "input_lost")]
        tasks = [asyncio.create_task(self._inflict(fault)) for fault in faults]
        for second in range(int(until_s)):
            await _until(second)
            if second == _STANDBY_S and self._history.standby:
                self._hosts[STANDBY].start()
            alerts = await read("alerts", only=["open"])
            firing.append([alert for alert in alerts if alert["state"] == "firing"])
        found = firing, await read("alerts"), await read("events"), self._scores()
        for task in tasks:
            if task.done():
                task.result()
        for process in (*self._hosts.values(), *self._servers.values()):
            process.kill()
        return found

    def _stored_calendar(self):
        calendar = Calendar()
        stretches = json.loads(self._client.get(keys.CLOCK))["calendar"]
        calendar.stretches = [Stretch(*one) for one in stretches]
        return calendar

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
            is_unplugged = any(fault.kind == "input_lost" for fault in own)
            if (
                "signal_lost" in kinds
                or is_unplugged
                or (where, history.standby) == (STANDBY, "no_video")
            ):
                return None
            if "content_mismatch" in kinds:
                return picture(number, programme=8)
            if "freeze" in kinds:
                late = behind * (kinds["freeze"].where != where)
                number = round(kinds["freeze"].start_s * FPS) - 1 + late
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
            case "pipe_died":
                await host.lose_pipe()
            case "paused":
                server.process.pause()
            case step if step in STEPS_S:
                steps_s[fault.where.removesuffix("_clock")] += STEPS_S[step]
            case status:
                self._webhook.status = int(status)
        await _until(fault.end_s)
        match fault.kind:
            case "killed" | "stopped" if server:
                await server.start(self._trouble)
            case "killed" | "stopped" | "hung" | "pipe_died":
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
            case "paused":
                server.process.resume()
            case _ if fault.where == "webhook":
                self._webhook.status = None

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
    return Subject(CHANNEL, None if where in (SOURCE, STANDBY) else where)


async def _until(time_s):
    await asyncio.sleep(max(time_s - time.monotonic(), 0))


def _plain(document, calendar):
    item = json.loads(document)
    for key in ("start", "fired", "end"):
        if item.get(key):
            item[key] = round(calendar.steady_s(datetime.fromisoformat(item[key])) - START_S, 2)
    return item | {"where": item["receiver"] or SOURCE}
