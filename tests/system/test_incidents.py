"""Real agents along the demo's chain, on two servers and a Redis Cluster."""

import io
import subprocess
import time
from contextlib import ExitStack
from fractions import Fraction
from itertools import count

import numpy as np
from PIL import Image

from rr_cli.demo.chain import RECEIVERS
from rr_cli.demo.feed import LOOPBACK, Feed, free_udp_ports
from rr_cli.demo.footage import Footage
from rr_cli.demo.schedule import CLEAN, Phase
from rrvqm import Client
from rrvqm.picture import Picture
from tests.support.agent_process import AgentProcess
from tests.support.servers import RedisCluster, ServerProcess, wait_until
from tests.support.video import pictures

WIDTH, HEIGHT, BITS, BAND = 320, 180, 8, 24
CONFIG = """
[scoring]
window_s = 4
[alerts]
default_rules = false
[rules.damaged]
metric = "vqm"
above = 0.4
clear = 0.35
for_s = 1
"""


def numbered(picture, number):
    """The picture with a band that spells the half-second, so that a wrong still cannot pass."""
    y, bits = picture.y.copy(), (number // 12 >> np.arange(BITS)) & 1
    y[-BAND:] = np.repeat(np.where(bits, 200, 40), WIDTH // BITS)
    return Picture(y, picture.cb, picture.cr)


def luma(jpeg):
    image = Image.open(io.BytesIO(jpeg))
    assert (image.size, image.mode) == ((WIDTH, HEIGHT), "RGB")
    return np.asarray(image.convert("L"), float)


def assert_same_frame(client, evidence, clip):
    """Of the source's frames around the one named, both pictures are nearest to that one."""
    near = range(evidence.source_frame - 3, evidence.source_frame + 4)
    shown = [numbered(clip[number % len(clip)], number).y.ravel() for number in near]
    for side, jpeg in zip(("source", "received"), client.evidence(evidence), strict=True):
        likeness = [np.corrcoef(luma(jpeg).ravel(), frame)[0, 1] for frame in shown]
        # Lost packets leave parts of earlier frames in a picture, but none of later ones.
        is_smeared = side == "received" and evidence.phase == "during"
        best = near[int(np.argmax(likeness))]
        assert best <= evidence.source_frame if is_smeared else best == evidence.source_frame


def test_each_fault_is_one_incident_with_evidence_that_outlasts_a_killed_server(tmp_path):
    clip = pictures(200, WIDTH, HEIGHT, seed=5)
    endless = (numbered(clip[number % len(clip)], number) for number in count())
    with ExitStack() as stack:
        enter = stack.enter_context
        cluster = enter(RedisCluster(tmp_path / "cluster"))
        one, two = (enter(ServerProcess(tmp_path / name, CONFIG, cluster.url)) for name in "12")
        ports = free_udp_ports(len(RECEIVERS))
        source = enter(AgentProcess("-", one.url, "news", stdin=subprocess.PIPE))
        for (name, flags), port, server in zip(
            RECEIVERS.items(), ports, (two, one, two), strict=True
        ):
            address = f"udp://{LOOPBACK}:{port}?localaddr={LOOPBACK}"
            enter(AgentProcess(address, server.url, "news", name, *flags)).wait_connected()
        feed = Feed(Footage(WIDTH, HEIGHT, Fraction(25), endless), source.process.stdin, ports)
        feed.start()
        stack.callback(feed.join, 5)
        stack.callback(feed.stop)
        client = enter(Client(two.url))

        def well_for(seconds):
            lines = [each.sparkline[-seconds:] for each in client.receivers("news")]
            return len(lines) == 3 and all(vqm and vqm < 0.35 for line in lines for vqm in line)

        def with_evidence(origin, *phases):
            for incident in client.incidents("news"):
                kept = {each.phase for each in incident.evidence if each.receiver == origin}
                if incident.origin == origin and kept >= set(phases):
                    return incident
            return None

        wait_until(lambda: well_for(4), 120)
        feed.phase = Phase(0, "starved", bitrate_share=0.03)
        starved = wait_until(lambda: with_evidence("encoder", "before", "during"), 60)
        print("evidence after", time.time() - starved.alerts[0].fired.timestamp(), "s")
        client.acknowledge(starved.id, "mine")
        wait_until(lambda: client.incident(starved.id).alert_count == 3)

        # The first server has the source, a receiver, and the lease on the incidents.
        one.kill()
        one.start()
        feed.phase = CLEAN
        over = wait_until(lambda: with_evidence("encoder", "before", "during", "after"), 90)
        assert (over.id, over.acknowledgement.comment) == (starved.id, "mine")
        assert over.receivers == tuple(RECEIVERS)

        wait_until(lambda: well_for(5), 90)
        feed.phase = Phase(0, "lossy", loss=0.15)
        lossy = wait_until(lambda: with_evidence("troubled", "before", "during"), 60)
        print("evidence after", time.time() - lossy.alerts[0].fired.timestamp(), "s")
        assert (lossy.receivers, lossy.cause) == (("troubled",), "packet loss")
        origins = [incident.origin for incident in client.incidents("news")]
        assert (origins.count("encoder"), set(origins)) == (1, {"encoder", "troubled"})
        for evidence in (*over.evidence, *lossy.evidence):
            assert evidence.aligned
            assert_same_frame(client, evidence, clip)
    assert "Traceback" not in one.log + two.log
