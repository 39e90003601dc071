"""Two receivers of one channel have a bad picture, and `excess_vqm` tells the causes apart."""

import itertools
import random
import statistics
from fractions import Fraction

from rr_cli.demo.encoder import Encoder, studio_420
from rrvqm.media import Recording

FRAMES, WHOLE_WINDOWS = 450, 4


def broadcast(path, clip, bitrate_bps, loss=0.0):
    """Writes the transport stream that a receiver would get, and returns its path."""
    encoder, chance = Encoder(Fraction(25), 25), random.Random(0)
    with path.open("wb") as file:
        for number, picture in zip(range(FRAMES), itertools.cycle(clip)):
            datagrams = encoder.encode(picture, number, bitrate_bps)
            file.writelines(datagram for datagram in datagrams if chance.random() >= loss)
    encoder.close()
    return path


def whole_windows(server, receiver):
    scores = server.scores("news", receiver)
    whole = [s for s in scores if s["window_s"] == 8 and s["excess_vqm"] is not None]
    assert len(whole) >= WHOLE_WINDOWS
    return whole


def mean(scores, field):
    return statistics.fmean(score[field] for score in scores)


def test_packet_loss_has_a_clearly_larger_excess_than_too_few_bits(
    deployment, tmp_path, test_video
):
    with Recording(str(test_video / "sources" / "highway.mp4")) as recording:
        clip = [studio_420(frame.scale(352, 288)) for frame in recording.frames()]
    sent = broadcast(tmp_path / "sent.ts", clip, 3_000_000)
    feeds = {
        "starved": broadcast(tmp_path / "starved.ts", clip, 100_000),
        "lossy": broadcast(tmp_path / "lossy.ts", clip, 1_000_000, loss=0.05),
    }
    server = deployment.server()
    deployment.agent(sent, "news")
    for agent in [deployment.agent(feed, "news", name) for name, feed in feeds.items()]:
        agent.wait()
    starved, lossy = (whole_windows(server, name) for name in feeds)

    # Both pictures are damaged.
    assert min(mean(starved, "vqm"), mean(lossy, "vqm")) > 0.25
    assert abs(mean(starved, "excess_vqm")) < 0.1
    assert mean(lossy, "excess_vqm") > mean(starved, "excess_vqm") + 0.15
