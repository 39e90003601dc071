"""How soon after a fault its alert fires."""

import time

from rr_cli.demo.scene import Scene
from tests.support.impairments import blur
from tests.support.programme import FPS, seconds
from tests.support.scripted.agents import LiveInput
from tests.support.servers import wait_until

RULE = "[rules.blurred]\nmetric = 'vqm'\nabove = 0.4\nfor_s = 2\n"


def test_blur_fires_its_alert_within_seconds(deployment):
    def shown(number):
        return blur(scene.picture(number)) if is_blurred else scene.picture(number)

    server, scene, is_blurred = deployment.server(RULE), Scene(320, 192, FPS, 0), False
    deployment.agent(LiveInput(scene.picture, FPS), "news")
    deployment.agent(LiveInput(shown, FPS), "news", "kitchen")
    wait_until(lambda: len(server.scores("news", "kitchen")) >= 7, what="a whole window")

    is_blurred, blurred_s = True, time.time()
    [firing] = wait_until(lambda: server.items("/v1/alerts", rule="blurred", state="firing"))
    assert 2 <= seconds(firing["fired"]) - blurred_s <= 8
