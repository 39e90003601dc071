"""Video as signatures alone, so that alignment can be tested without pictures or codecs."""

import numpy as np

from rrvqm.alignment.delay.lock import Lock
from rrvqm.alignment.inputs import DelayRange, Inputs, ReceivedFrames
from rrvqm.alignment.matching import VideoPair
from rrvqm.alignment.reference import Reference
from rrvqm.alignment.state import AlignmentState
from rrvqm.extraction.mapping import HALF_FRAME, ONE_FRAME
from rrvqm.extraction.signature import SignatureTrack
from rrvqm.geometry import VideoFormat
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.messages import Batch, FrameMapping, InputStats, Pins, Placement
from rrvqm.wire.packing import CELLS, SIGNATURE, pack_signatures, timed_signatures

FPS = 25
VIDEO = VideoFormat(320, 180, (FPS, 1))
ALL_CELLS = np.ones(CELLS, np.float32)
NO_SHIFT = Pins(shift_x=0, shift_y=0)


def scene(frames, seed=0, speed=2.0):
    """Thumbnails of a detailed scene whose cells each wander by about `speed` levels a frame."""
    rng = np.random.default_rng(seed)
    cells, moved = rng.uniform(60, 190, CELLS), np.zeros(CELLS)
    thumbnails = []
    for _ in range(frames):
        moved = 0.97 * moved + rng.normal(0, speed, CELLS)
        thumbnails.append(cells + moved)
    return np.array(thumbnails, np.float32)


def noisy(thumbnails, levels=0.2, seed=1):
    """With an error like that of compression."""
    return thumbnails + np.random.default_rng(seed).normal(0, levels, thumbnails.shape)


def signatures_of(thumbnails, seen_from_s=0.0):
    """Timestamps start at 0, and the first frame arrives at `seen_from_s`."""
    signatures = np.zeros(len(thumbnails), SIGNATURE)
    signatures["thumbnail"], signatures["known"] = thumbnails, True
    signatures["time_s"] = np.arange(len(thumbnails)) / FPS
    signatures["seen_s"] = signatures["time_s"] + seen_from_s
    signatures["motion"][1:] = np.sqrt((np.diff(thumbnails, axis=0) ** 2).mean(axis=1))
    signatures["peak"] = thumbnails.max(axis=1)
    return signatures


def track_of(thumbnails):
    track = SignatureTrack(len(thumbnails))
    track.put(0, signatures_of(thumbnails))
    return track


def pair_of(source, shown, weights=ALL_CELLS, damaged=False):
    return VideoPair(signatures_of(shown), track_of(source), FPS, weights, damaged)


def anchor_at(frame):
    """The anchor under which a receiver's first frame shows that frame of the source."""
    return HALF_FRAME + frame * ONE_FRAME


def inputs_of(source, shown, *, seen_from_s=5.0, held=0, pins=NO_SHIFT, damaged=False, **fields):
    """The destination still holds the last `held` frames. `fields` are those of its batch."""
    reference, received = Reference("run", FeatureSpec(VIDEO), 120.0), ReceivedFrames()
    reference.add(_batch(signatures_of(source), **fields.pop("source_fields", {})))
    stats = InputStats(corrupt_packets=int(damaged))
    batch = _batch(
        signatures_of(shown, seen_from_s), cut_until=len(shown) - held, stats=stats, **fields
    )
    received.add(batch, timed_signatures(batch))
    return Inputs(reference, received, DelayRange(60.0, 1.0), pins, ALL_CELLS, VIDEO.rate)


def locked_at(frame, *, certain=True, motion_matched=True, **fields):
    """The state with a lock under which the receiver's first frame shows that source frame."""
    mapping = FrameMapping(0, 0, anchor_at(frame), VIDEO.rate)
    return AlignmentState(lock=Lock(mapping, 0.2, motion_matched, certain), **fields)


def _batch(signatures, **fields):
    packed = pack_signatures(0, signatures, Placement())
    return Batch(1, float(signatures["seen_s"][-1]), signatures=(packed,), **fields)
