"""Real agents watch video that turns blurred, recovers and goes off air, and alerts follow."""

import itertools
import shutil
import threading
from contextlib import ExitStack
from fractions import Fraction

import pytest

from rr_cli.demo.encoder import Encoder, studio_420
from rr_cli.demo.scene import Scene
from tests.support.agent_process import AgentProcess
from tests.support.impairments import blur
from tests.support.servers import AlertmanagerProcess, ServerProcess, wait_until
from tests.support.video import UdpSender
from tests.support.webhook import Webhook

pytestmark = pytest.mark.realtime

HAS_ALERTMANAGER = shutil.which("prometheus-alertmanager") is not None
RULE = {"metric": "vqm", "above": 0.4, "for_s": 2}


def broadcast(is_off_air, is_blurred=bool):
    scene, encoder = Scene(320, 192, 25, 0), Encoder(Fraction(25), 25)
    for number in itertools.count():
        if is_off_air():
            return
        picture = scene.picture(number)
        yield encoder.encode(studio_420(blur(picture) if is_blurred() else picture), number, 10**6)


def alerts(server, state):
    return server.items("/v1/alerts", rule="blurred", state=state)


@pytest.mark.parametrize("with_alertmanager", [HAS_ALERTMANAGER], ids="alertmanager={}".format)
def test_blur_fires_and_resolves_and_a_dead_feed_is_the_channels_alert(tmp_path, with_alertmanager):
    is_blurred, is_off_air = threading.Event(), threading.Event()
    with ExitStack() as stack:
        hook = stack.enter_context(Webhook(500))
        config = f"[alerts]\ndefault_rules = false\n[webhooks.ops]\nurl = '{hook.url}'\n"
        if with_alertmanager:
            manager = stack.enter_context(AlertmanagerProcess(tmp_path))
            config += f"[alertmanagers.main]\nurl = '{manager.url}'\n"
        server = stack.enter_context(ServerProcess(tmp_path, config))
        assert server.http.put("/v1/rules/blurred", json=RULE).is_success
        source = stack.enter_context(UdpSender(broadcast(is_off_air.is_set)))
        received = stack.enter_context(UdpSender(broadcast(is_off_air.is_set, is_blurred.is_set)))
        stack.enter_context(AgentProcess(source.url, server.url, "news"))
        stack.enter_context(AgentProcess(received.url, server.url, "news", "kitchen"))
        wait_until(lambda: len(server.scores("news", "kitchen")) >= 7, 180, "a whole window")
        assert server.items("/v1/alerts") == []

        is_blurred.set()
        [firing] = wait_until(lambda: alerts(server, "firing"), 60)
        wait_until(lambda: hook.accepted, 60)
        if with_alertmanager:
            [shown] = wait_until(manager.active_alerts)
            labels = {"alertname": "blurred", "channel": "news", "receiver": "kitchen"}
            assert shown["labels"].items() >= labels.items()

        is_blurred.clear()
        [resolved] = wait_until(lambda: alerts(server, "resolved"), 60)
        assert (resolved["id"], resolved["reason"]) == (firing["id"], "recovered")
        wait_until(lambda: len(hook.accepted) == 2, 60)
        told = [(attempt.status, attempt.json["state"]) for attempt in hook.attempts]
        assert told == [(500, "firing"), (200, "firing"), (200, "resolved")]
        if with_alertmanager:
            wait_until(lambda: not manager.active_alerts())

        path = "/v1/channels/news/receivers/kitchen"
        assert server.http.put(f"{path}/pins", json={"gain": 1.0}).is_success
        wait_until(lambda: server.get(path)["score"]["calibration"]["pinned"] == ["gain"])

        assert server.http.put("/v1/rules/lost", json={"metric": "signal_lost"}).is_success
        is_off_air.set()
        wait_until(lambda: server.get(path)["state"] == "no_signal")
        wait_until(lambda: len(hook.accepted) == 3, 60)
        lost = server.items("/v1/alerts", rule="lost")
        assert [(alert["receiver"], alert["state"]) for alert in lost] == [(None, "firing")]
