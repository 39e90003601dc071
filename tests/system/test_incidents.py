"""Real agents along the demo's chain, on two servers and a Redis Cluster."""

import io
from contextlib import ExitStack
from fractions import Fraction
from itertools import cycle

import numpy as np
import pytest
from PIL import Image

from rr_cli.demo.encoder import Encoder
from rr_cli.demo.feed import RECEIVERS, Footage
from rr_cli.demo.schedule import CLEAN, Phase
from tests.support.live_chain import LiveChain
from tests.support.servers import RedisCluster, ServerProcess, wait_until
from tests.support.video import pictures

pytestmark = pytest.mark.realtime

WIDTH, HEIGHT = 320, 180
TIE = 0.001
"""A starved encoder can repeat a whole frame, which is then as good a match as the right one."""
CONFIG = """
[scoring]
window_s = 4
[alerts]
default_rules = false
[rules.damaged]
metric = "vqm"
above = 0.4
clear = 0.35
for_s = 3  # Damage can take this long to be known for packet loss.
"""


def luma(jpeg):
    image = Image.open(io.BytesIO(jpeg))
    assert (image.size, image.mode) == ((WIDTH, HEIGHT), "RGB")
    return np.asarray(image.convert("L"), float)


def likenesses(jpeg, frame, picture_of):
    """How like the frame the picture is, how like its neighbours, and how like the next stills."""
    found = {
        offset: np.corrcoef(luma(jpeg).ravel(), picture_of(frame + offset).ravel())[0, 1]
        for offset in (-50, -2, -1, 0, 1, 2, 50)
    }
    return found[0], max(found[n] for n in (-2, -1, 1, 2)), max(found[-50], found[50])


@pytest.fixture
def coded(monkeypatch):
    """The luma of each frame as it left the encoder. When starved, it lags behind the source."""
    frames, decoded = [], Encoder.decoded

    def recorded(encoder):
        picture = decoded(encoder)
        frames.append(picture.y.copy())
        return picture

    monkeypatch.setattr(Encoder, "decoded", recorded)
    return frames


def test_each_fault_is_one_incident_with_evidence_that_outlasts_a_killed_server(tmp_path, coded):
    clip = pictures(200, WIDTH, HEIGHT, seed=5)
    with ExitStack() as stack:
        cluster = stack.enter_context(RedisCluster(tmp_path / "cluster"))
        one, two = (
            stack.enter_context(ServerProcess(tmp_path / name, CONFIG, cluster.url))
            for name in "12"
        )
        footage = Footage(WIDTH, HEIGHT, Fraction(25), cycle(clip))
        chain = LiveChain(stack, footage, [one.url, two.url] * 2, self_scoring=["troubled"])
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
        wait_until(lambda: len(coded) > lossy.evidence[-1].source_frame + 50)
        for evidence in (*over.evidence, *lossy.evidence):
            source, received = client.evidence(evidence)
            own, near, far = likenesses(source, evidence.source_frame, lambda n: clip[n % 200].y)
            assert evidence.aligned and own > max(near, far)
            own, near, far = likenesses(received, evidence.source_frame, coded.__getitem__)
            # Lost packets leave much of the frames before in a picture.
            is_smeared = evidence in lossy.evidence and evidence.phase == "during"
            assert is_smeared or (own >= near - TIE and own > far)
    assert "Traceback" not in one.log + two.log
