"""Real agents along the demo's chain, on two servers and a Redis Cluster."""

import io
from contextlib import ExitStack
from fractions import Fraction
from itertools import count

import numpy as np
from PIL import Image

from rr_cli.demo.chain import RECEIVERS
from rr_cli.demo.footage import Footage
from rr_cli.demo.schedule import CLEAN, Phase
from rrvqm.picture import Picture
from tests.support.live_chain import LiveChain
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
        cluster = stack.enter_context(RedisCluster(tmp_path / "cluster"))
        one, two = (
            stack.enter_context(ServerProcess(tmp_path / name, CONFIG, cluster.url))
            for name in "12"
        )
        footage = Footage(WIDTH, HEIGHT, Fraction(25), endless)
        chain = LiveChain(stack, footage, [one.url, two.url, one.url, two.url])
        client, feed, with_evidence = chain.client, chain.feed, chain.incident_with_evidence

        wait_until(lambda: chain.is_well_for(4), 120)
        feed.phase = Phase(0, "starved", bitrate_share=0.03)
        starved = wait_until(lambda: with_evidence("encoder", "before", "during"), 60)
        client.acknowledge(starved.id, "mine")
        wait_until(lambda: client.incident(starved.id).alert_count == 3)

        # The first server has the source, a receiver, and the lease on the incidents.
        one.kill()
        one.start()
        feed.phase = CLEAN
        over = wait_until(lambda: with_evidence("encoder", "before", "during", "after"), 90)
        assert (over.id, over.acknowledgement.comment) == (starved.id, "mine")
        assert over.receivers == tuple(RECEIVERS)

        wait_until(lambda: chain.is_well_for(5), 90)
        feed.phase = Phase(0, "lossy", loss=0.15)
        lossy = wait_until(lambda: with_evidence("troubled", "before", "during"), 60)
        assert (lossy.receivers, lossy.cause) == (("troubled",), "packet loss")
        origins = [incident.origin for incident in client.incidents("news")]
        assert (origins.count("encoder"), set(origins)) == (1, {"encoder", "troubled"})
        for evidence in (*over.evidence, *lossy.evidence):
            assert evidence.aligned
            assert_same_frame(client, evidence, clip)
    assert "Traceback" not in one.log + two.log
