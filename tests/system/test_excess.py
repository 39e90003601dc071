"""Two receivers of one channel have a bad picture, and `excess_vqm` tells the causes apart."""

import itertools
import random
import statistics
from contextlib import ExitStack
from fractions import Fraction

from rr_cli.demo.encoder import Encoder, studio_420
from rrvqm.media import Recording
from tests.support.agent_process import AgentProcess
from tests.support.servers import ServerProcess, wait_until
from tests.support.video import UdpSender

WHOLE_WINDOWS = 4


def broadcast(clip, bitrate_bps, loss=0.0):
    encoder, chance = Encoder(Fraction(25), 25), random.Random(0)
    for number, picture in enumerate(itertools.cycle(clip)):
        datagrams = encoder.encode(picture, number, bitrate_bps)
        yield [datagram for datagram in datagrams if chance.random() >= loss]


def whole_windows(server, receiver):
    scores = server.scores("news", receiver)
    whole = [s for s in scores if s["window_s"] == 8 and s["excess_vqm"] is not None]
    return whole if len(whole) >= WHOLE_WINDOWS else None


def mean(scores, field):
    return statistics.fmean(score[field] for score in scores)


def test_packet_loss_has_a_clearly_larger_excess_than_too_few_bits(tmp_path, test_video):
    with Recording(str(test_video / "sources" / "highway.mp4")) as recording:
        clip = [studio_420(frame.scale(352, 288)) for frame in recording.frames()]
    feeds = {"starved": broadcast(clip, 100_000), "lossy": broadcast(clip, 1_000_000, loss=0.05)}
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(tmp_path))
        source = stack.enter_context(UdpSender(broadcast(clip, 3_000_000)))
        stack.enter_context(AgentProcess(source.url, server.url, "news"))
        for name, feed in feeds.items():
            sender = stack.enter_context(UdpSender(feed))
            stack.enter_context(AgentProcess(sender.url, server.url, "news", name))
        starved = wait_until(lambda: whole_windows(server, "starved"), 180)
        lossy = wait_until(lambda: whole_windows(server, "lossy"), 60)

    # Both pictures are damaged. How badly the lossy one is depends on which windows were caught.
    assert min(mean(starved, "vqm"), mean(lossy, "vqm")) > 0.25
    assert abs(mean(starved, "excess_vqm")) < 0.1
    assert mean(lossy, "excess_vqm") > mean(starved, "excess_vqm") + 0.15
