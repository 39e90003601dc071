"""A generated programme whose scores are known, for tests that disturb a running system."""

import fcntl
import io
import json
import time
from datetime import datetime

import pytest

from rrvqm.wire.messages import Pins
from tests.support.agent_process import AgentProcess
from tests.support.commands import rrvqm
from tests.support.servers import wait_until
from tests.support.video import pictures, write_clip

FPS = 25
OUTAGE_S = 10
_VQM_TOLERANCE = 1e-5
"""The most that a live score may differ from `compare`'s for the same frames."""
_TRUE_LEVELS = ("--pin", "gain=1", "--pin", "offset=0")
"""Fitted levels depend on when a receiver locked, and that noise could hide a wrong slice."""
_LENGTH_S = 130


def seconds(text):
    return datetime.fromisoformat(text).timestamp()


class Programme:
    """The `sent` and `received` files. `vqm` maps each window's `source_frames` to its score."""

    def __init__(self, folder):
        """Pytest's workers share one `folder`, and the first of them makes the files."""
        self.sent, self.received = folder / "sent.mp4", folder / "received.mp4"
        with (folder / "report.json").open("a+") as report:
            fcntl.flock(report, fcntl.LOCK_EX)
            if not report.seek(0, io.SEEK_END):
                report.write(self._make())
            report.seek(0)
            timeline = json.load(report)["timeline"]
        self.vqm = {tuple(score["source_frames"]): score["vqm"] for score in timeline}

    def _make(self):
        clip = pictures(_LENGTH_S * FPS, fps=FPS)
        write_clip(self.sent, clip, FPS)
        write_clip(self.received, clip, FPS, crf=27)
        flags = "--profile", "full", "--json", *_TRUE_LEVELS
        done = rrvqm("compare", self.sent, self.received, *flags)
        done.check_returncode()
        return done.stdout.decode()


class Testbed:
    """Runs real agents on the programme, and checks the scores and events that `server` stores."""

    def __init__(self, programme, stack):
        self.programme, self._stack = programme, stack
        self.server = None

    def enter(self, context):
        return self._stack.enter_context(context)

    def source(self, channel, url=None):
        """Starts a source and waits until it connects, so that receivers start behind it."""
        url = url or self.server.url
        return self.enter(AgentProcess(self.programme.sent, url, channel)).wait_connected()

    def receiver(self, channel, name, url=None, *flags):
        url, flags = url or self.server.url, (*flags, *_TRUE_LEVELS)
        return self.enter(AgentProcess(self.programme.received, url, channel, name, *flags))

    def self_scoring_receiver(self, channel, name, url=None, *flags):
        return self.receiver(channel, name, url, "--scoring", "receiver", *flags)

    def start_alerting_receivers(self):
        """Returns a source, and a receiver of each kind of scoring, once both have an alert."""
        rule = {"metric": "vqm", "above": 0.1, "for_s": 0}
        assert self.server.http.put("/v1/rules/damaged", json=rule).is_success
        source = self.source("news")
        receivers = self.receiver("news", "kitchen"), self.self_scoring_receiver("news", "hall")
        self.wait_live(*receivers)
        assert self.link(receivers[1])["scoring"] == "receiver"
        wait_until(lambda: len(self.server.items("/v1/alerts", state="firing")) == 2)
        return source, *receivers

    def alerts(self):
        alerts = self.server.items("/v1/alerts", state=["firing", "resolved"])
        return sorted((found["id"], found["state"]) for found in alerts)

    def scores(self, agent):
        """The receiver's scores, without the first few, whose windows began late for the lock."""
        scores = self.server.scores(agent.channel, agent.receiver)
        while scores and tuple(scores[0]["source_frames"]) not in self.programme.vqm:
            del scores[0]
        return scores

    def events(self, agent):
        events = self.server.items("/v1/events", channel=agent.channel)
        return [event for event in events if event["receiver"] in (agent.receiver, None)]

    def link(self, agent):
        return self.server.receiver(agent.channel, agent.receiver)["link"]

    def wait_live(self, *agents):
        """Waits until each receiver has a score, not replayed, of video that it gets from now."""
        now_s = time.time()
        for agent in agents:

            def is_live(agent=agent):
                time.sleep(0.25)
                assert agent.is_running, agent.log
                score = (self.server.receiver(agent.channel, agent.receiver) or {}).get("score")
                if score is None or score["replayed"] or seconds(score["time"]) < now_s:
                    return False
                return tuple(score["source_frames"]) in self.programme.vqm

            wait_until(is_live, 90, f"a live score of {agent.receiver}")

    def assert_match_offline(self, scores):
        """Each score covers its whole window, and has that window's offline VQM and its time."""
        for score in scores:
            known = self.programme.vqm.get(tuple(score["source_frames"]))
            assert (score["coverage"], score["vqm"]) == (
                1,
                pytest.approx(known, abs=_VQM_TOLERANCE),
            ), score
        starts_s = [seconds(s["time"]) - s["source_frames"][1] / FPS for s in scores]
        assert max(starts_s) - min(starts_s) < 0.25

    def assert_nothing_lost(self, agent):
        """No score is wrong, missing or repeated, and there is no event."""
        scores = self.scores(agent)
        ends = [score["source_frames"][1] for score in scores]
        assert ends == list(range(ends[0], ends[-1] + 1, FPS))
        self.assert_match_offline(scores)
        assert self.events(agent) == []
        assert self.link(agent)["missed_batches"] == 0

    def assert_replayed(self, agent, start_s):
        """Scores from the first seconds of an outage, being over 5 s late, are marked replayed."""
        early = [s for s in self.scores(agent) if start_s < seconds(s["time"]) < start_s + 4.5]
        assert len(early) >= 4
        assert all(score["replayed"] for score in early)


class ScriptedTestbed(Testbed):
    """The same on the scripted clock. An agent takes a `Link`, and fields of `AgentSettings`."""

    def __init__(self, programme, deployment):
        self.programme, self._deployment = programme, deployment
        self.server = deployment.server()

    def new_link(self):
        return self._deployment.link()

    def source(self, channel, link=None):
        agent = self._deployment.agent(self.programme.sent, channel, link=link)
        wait_until(lambda: "connected to" in agent.log)
        return agent

    def receiver(self, channel, name, link=None, **settings):
        video, pins = self.programme.received, Pins(gain=1, offset=0)
        return self._deployment.agent(video, channel, name, link, pins=pins, **settings)

    def self_scoring_receiver(self, channel, name, link=None, **settings):
        return self.receiver(channel, name, link, scoring="receiver", **settings)
