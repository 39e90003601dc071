"""Real agents along the demo's chain, on two servers and a Redis Cluster."""

import io
from contextlib import ExitStack
from fractions import Fraction
from itertools import cycle

import numpy as np
from PIL import Image

from rr_cli.demo.chain import RECEIVERS
from rr_cli.demo.footage import Footage
from rr_cli.demo.schedule import CLEAN, Phase
from tests.support.live_chain import LiveChain
from tests.support.servers import RedisCluster, ServerProcess, wait_until
from tests.support.video import pictures

WIDTH, HEIGHT = 320, 180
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


def luma(jpeg):
    image = Image.open(io.BytesIO(jpeg))
    assert (image.size, image.mode) == ((WIDTH, HEIGHT), "RGB")
    return np.asarray(image.convert("L"), float)


def assert_same_frame(client, evidence, clip, is_lossy):
    """Both pictures are more like the named frame than like its neighbours, or the next stills."""
    offsets = [-50, -25, -3, -2, -1, 0, 1, 2, 3, 25, 50]
    frames = [clip[(evidence.source_frame + offset) % len(clip)].y.ravel() for offset in offsets]
    source, received = (
        offsets[np.argmax([np.corrcoef(luma(jpeg).ravel(), frame)[0, 1] for frame in frames])]
        for jpeg in client.evidence(evidence)
    )
    # Lost packets leave much of the frames before in a picture.
    assert source == 0
    assert -25 <= received <= 0 if is_lossy and evidence.phase == "during" else received == 0


def test_each_fault_is_one_incident_with_evidence_that_outlasts_a_killed_server(tmp_path):
    clip = pictures(200, WIDTH, HEIGHT, seed=5)
    with ExitStack() as stack:
        cluster = stack.enter_context(RedisCluster(tmp_path / "cluster"))
        one, two = (
            stack.enter_context(ServerProcess(tmp_path / name, CONFIG, cluster.url))
            for name in "12"
        )
        footage = Footage(WIDTH, HEIGHT, Fraction(25), cycle(clip))
        chain = LiveChain(stack, footage, [one.url, two.url, one.url, two.url])
        client, feed, with_evidence = chain.client, chain.feed, chain.incident_with_evidence

        wait_until(lambda: chain.is_well_for(4), 120)
        feed.phase = Phase(0, "starved", bitrate_share=0.08)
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
            assert_same_frame(client, evidence, clip, evidence in lossy.evidence)
    assert "Traceback" not in one.log + two.log
