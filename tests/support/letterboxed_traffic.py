"""All that a source, a receiver and a session say to each other about a short letterboxed chain."""

from dataclasses import dataclass
from functools import cache

from rrvqm.geometry import Region
from rrvqm.model.spec import FeatureSpec
from tests.support.chain_trials import DELAY_S
from tests.support.chains import Chain, Framing, Scan
from tests.support.simulation import Simulation
from tests.support.video import pictures

SCANS = Scan(), Scan(25, 50, source_interlaced=True), Scan(50, 25, interlaced=True)
_LENGTH_S = 4


@dataclass(frozen=True)
class Traffic:
    spec: FeatureSpec
    frames: list
    """The receiver's."""
    sent: list
    """The source's batches."""
    received: list
    """The receiver's batches."""
    told: list
    """The session's messages, each after the time at which it was sent."""


@cache
def letterboxed(scan):
    footage = pictures(_LENGTH_S * scan.footage_fps, fps=scan.footage_fps, seed=2)
    framing = Framing(Region(0, 0, 144, 176), Region(20, 0, 124, 176), (176, 144))
    return Chain(footage, framing, scan, skipped=2, crf=20)


@cache
def letterboxed_traffic(scan):
    chain = letterboxed(scan)
    frames = chain.received_frames(DELAY_S)
    live = Simulation(chain.source_frames(), frames)
    traffic, receive = Traffic(live.spec, frames, [], [], []), live.receiver.tap.receive

    def tell(message):
        traffic.told.append((live.now_s, message))
        receive(message)

    live.receiver.tap.receive = tell
    _note_batches(live.source.outbox, traffic.sent)
    _note_batches(live.receiver.outbox, traffic.received)
    live.run()
    return traffic


def _note_batches(outbox, batches):
    add = outbox.add

    def noting(batch):
        batches.append(batch)
        add(batch)

    outbox.add = noting
