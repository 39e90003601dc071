"""Plays a history, and notes what the API would have shown in each second of it."""

import json
import time
from datetime import datetime
from functools import cache
from typing import NamedTuple

from rr_agent.agent import CaptureEndedError
from rr_cli.demo.scene import Scene
from rr_server.alerting.journal import Journals
from rr_server.alerting.rules import DEFAULT_RULES, Rule
from rr_server.clock import Calendar, Stretch
from rr_server.redis import keys
from rr_server.settings import Settings
from rr_server.subject import Subject
from tests.support.impairments import black
from tests.support.scripted.agents import LiveInput
from tests.support.scripted.clock import START_S, Process, as_thread, block_on, steps_s
from tests.support.scripted.deployment import deployed
from tests.support.scripted.history import (
    RECEIVERS,
    SERVERS,
    SOURCE,
    STANDBY,
    STEPS_S,
    VIDEO_FAULTS,
)
from tests.support.scripted.network import Webhook
from tests.support.scripted.store import ScriptedStore

FPS = 10
_SIZE = 128, 96
CHANNEL = "news"
CALM_S = 30
"""How long a history goes on after its last fault."""
_START_UP_S = 0.001
"""By then the servers have stored their clock."""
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
    settings = Settings(rules=rules, scoring=_SCORING, webhooks={"ops": {"url": Webhook.url}})
    until_s = until_s or max(fault.end_s for fault in history.faults) + CALM_S
    with deployed(redis_url) as deployment:
        found = _Channel(history, settings, deployment).run(until_s)
    delivered = [
        (at_s, alert)
        for at_s, status, body in deployment.webhook.attempts
        for alert in body["alerts"]
        if status == 200
    ]
    return Outcome(rules, *found, delivered)


class _Channel:
    def __init__(self, history, settings, deployment):
        self._history, self._deployment, self._client = history, deployment, deployment.redis
        self._servers = {name: deployment.server(settings) for name in SERVERS}
        self._links = {where: deployment.link() for where in (SOURCE, STANDBY, *RECEIVERS)}
        self._inputs, self._agents = {}, {}

    def run(self, until_s):
        history, firing = self._history, []
        for where in SOURCE, *RECEIVERS:
            if not any(fault.kind == "killed" for fault in history.at(where, 0)):
                self._start_agent(where)
        faults = [f for f in history.faults if f.kind not in (*VIDEO_FAULTS, "input_lost")]
        tasks = [Process().start_task(as_thread(self._inflict, fault)) for fault in faults]
        for second in range(int(until_s)):
            _sleep_until(second + _START_UP_S)
            if second == _STANDBY_S and history.standby:
                self._start_agent(STANDBY)
            alerts = block_on(self._read("alerts", only=["open"]))
            firing.append([alert for alert in alerts if alert["state"] == "firing"])
        for task in tasks:
            if task.done():
                task.result()
        errors = [agent.error for agent in self._deployment.agents if agent.error]
        assert all(isinstance(error, CaptureEndedError) for error in errors), errors
        alerts, events = (block_on(self._read(kind)) for kind in ("alerts", "events"))
        return firing, alerts, events, self._scores()

    def _start_agent(self, where):
        scoring = "receiver" if where in self._history.self_scoring else "server"
        video = self._inputs[where] = LiveInput(self._video(where), FPS)
        self._agents[where] = self._deployment.agent(
            video, *_subject(where), self._links[where], scoring=scoring
        )

    async def _read(self, kind, **which):
        """Past the servers, which may be down."""
        lines = Journals(ScriptedStore(self._client), 86_400).read(kind, **which)
        calendar = self._stored_calendar()
        return [_plain(line.document, calendar) async for line in lines]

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

    def _inflict(self, fault):
        _sleep_until(fault.start_s)
        where, webhook = fault.where, self._deployment.webhook
        process = self._agents.get(where) or self._servers.get(where)
        match fault.kind:
            case "killed" | "stopped" if process is None:
                pass  # It has never been started.
            case "killed":
                process.kill()
            case "stopped":
                process.stop()
            case "hung":
                self._inputs[where].is_hung = True
            case "link_cut" | "snapshot_lost" | "record_lost":
                self._links[where].go_dead()
            case "down":
                self._deployment.set_redis_down(True)
            case "pipe_died":
                self._inputs[where].has_failed = True
            case "paused":
                process.pause()
            case step if step in STEPS_S:
                steps_s[where.removesuffix("_clock")] += STEPS_S[step]
            case status:
                webhook.status = int(status)
        _sleep_until(fault.end_s)
        match fault.kind:
            case "killed" | "stopped" if where in SERVERS:
                process.start()
            case "killed" | "stopped" | "hung" | "pipe_died":
                if process is not None:
                    process.kill()
                self._start_agent(where)
            case "link_cut":
                self._links[where].restore()
            case "snapshot_lost" | "record_lost":
                self._spoil(where, fault.kind.removesuffix("_lost"))
                self._links[where].restore()
            case "down":
                self._deployment.set_redis_down(False)
            case "paused":
                process.resume()
            case _ if where == "webhook":
                webhook.status = 200

    def _spoil(self, where, field):
        """Without its fence, the old connection cannot write a good one over it."""
        key = keys.state(_subject(where))
        if self._client.hexists(key, "record"):
            self._client.hset(key, mapping={field: b"\xffunreadable", "fence": ""})


@cache
def _scene(programme):
    return Scene(*_SIZE, FPS, programme)


@cache
def picture(number, programme=3):
    return _scene(programme).picture(number)


def _subject(where):
    return Subject(CHANNEL, None if where in (SOURCE, STANDBY) else where)


def _sleep_until(time_s):
    time.sleep(max(time_s - time.monotonic(), 0))


def _plain(document, calendar):
    item = json.loads(document)
    for key in ("start", "fired", "end"):
        if item.get(key):
            item[key] = round(calendar.steady_s(datetime.fromisoformat(item[key])) - START_S, 2)
    return item | {"where": item["receiver"] or SOURCE}
