"""Puts a freeze, packet loss and starvation into a chain, and says whether each was found."""

from dataclasses import replace
from itertools import accumulate

import numpy as np

from tests.support.chains import overlaid
from tests.support.impairments import with_packet_loss
from tests.support.mixed_programme import MixedProgramme
from tests.support.named_chains import DELAY_S, chain_of, footage_fps, watch
from tests.support.video import encode_live

FAULTS = "freeze", "packet loss", "starvation"
_SHOT_S = 9, 14
"""Faults fall in a moving shot between these times, since a still scene would hide them."""
_LENGTH_S, _DAMAGE_S = 20, 3
_LOST_SHARE, _STARVED_CRF = 0.25, 48
_MIN_SHARE_OF_RISE = 0.7
"""Damage is found if the score rises above the healthy chain's by this share of the true rise."""
_FREEZE_TOLERANCE_S = 0.13
"""For its start and its end. It is one drawing of animation on twos, and one frame of film."""


def fault_trial(name, rng, clips=(), profile="compact", faults=FAULTS):
    """For each fault, None if it was found, and otherwise what was reported."""
    programme = MixedProgramme(footage_fps(name), rng, clips).fill(_SHOT_S[0])
    kind = str(rng.choice(["action", "action", "twos"]))
    while not _moves(shot := programme.shot(kind, _SHOT_S[1] - _SHOT_S[0]), footage_fps(name)):
        pass
    chain = chain_of(name, programme.add(kind, shot).fill(_LENGTH_S).pictures, rng)
    first = round((_SHOT_S[0] + rng.uniform(0.3, 1)) * chain.scan.fps)
    trials = dict(zip(FAULTS, (_freeze, _packet_loss, _starvation), strict=True))
    return {fault: trials[fault](chain, first, rng, profile) for fault in faults}


def _moves(shot, fps):
    """True if the shot is whole, and 2% of it changes by over 16 levels in every half second."""
    lumas = [picture.y[::4, ::4].astype(int) for picture in shot[:: round(fps / 2)]]
    changed = (np.abs(np.diff(lumas, axis=0)) > 16).mean(axis=(1, 2))
    return len(shot) >= round((_SHOT_S[1] - _SHOT_S[0]) * fps) and changed.min() > 0.02


def _freeze(chain, first, rng, profile):
    """The picture stops before the overlay and the encoder, which both run on."""
    fps = chain.scan.fps
    end = first + round(rng.uniform(0.6, 3.8) * fps)
    clean = replace(chain, overlay=None).uncoded if chain.overlay else chain.uncoded
    # Only a few seconds are encoded again, from before the freeze, so that no key frame begins it.
    part = range(first - round(fps / 2), end + round(fps / 2))
    shown = [clean[first - 1 if first <= n < end else n] for n in part]
    if chain.overlay:
        region, kind = chain.overlay
        shown = [overlaid(p, region, n / fps, kind) for n, p in zip(part, shown, strict=True)]
    frames = chain.received_frames(DELAY_S, _spliced(chain, part.start, chain.encode(shown)))
    events = [e for e in watch(chain, frames, profile).events if e.type != "overlay"]
    times_s = frames[first].seen_s, frames[end].seen_s
    if [event.type for event in events] == ["freeze"] and np.allclose(
        (events[0].start, events[0].end), times_s, rtol=0, atol=_FREEZE_TOLERANCE_S
    ):
        return None
    return f"frozen from {times_s[0]:.2f} to {times_s[1]:.2f} s: {events}"


def _packet_loss(chain, first, rng, profile):
    fps = chain.scan.fps
    count = round(_DAMAGE_S * fps)
    coded = encode_live(chain.uncoded[first : first + count], fps)
    decoded = with_packet_loss(coded, _LOST_SHARE, range(3, count), int(rng.integers(1 << 30)))
    arrived = {round(frame.time_s * fps): (frame.picture, lost) for frame, lost in decoded}
    pictures = _spliced(chain, first, [arrived.get(n, [None])[0] for n in range(count)])
    frames, corrupt_packets, lost = chain.received_frames(DELAY_S, pictures), {}, 0
    for frame in frames:
        lost = arrived.get(round(frame.time_s * fps) - first, (None, lost))[1]
        corrupt_packets[frame.seen_s] = lost
    return _unless_scored(chain, pictures, watch(chain, frames, profile, corrupt_packets))


def _starvation(chain, first, _rng, profile):
    part = chain.uncoded[first : first + round(_DAMAGE_S * chain.scan.fps)]
    pictures = _spliced(chain, first, chain.encode(part, _STARVED_CRF))
    live = watch(chain, chain.received_frames(DELAY_S, pictures), profile)
    return _unless_scored(chain, pictures, live)


def _spliced(chain, first, part):
    return chain.received[:first] + part + chain.received[first + len(part) :]


def _unless_scored(chain, pictures, live):
    """None if the first score after the damaged shot shows the damage."""
    end = _SHOT_S[1] * chain.scan.source_fps
    score = next((score for score in live.scores if score.source_frames[1] >= end), None)
    if score is None:
        return f"no score: {live.events}"
    damaged = replace(chain)
    # A viewer sees the last picture in place of one that was lost.
    vars(damaged)["received"] = list(accumulate(pictures, lambda last, new: new or last))
    window = score.source_frames, score.calibration.valid_region
    healthy, truth = chain.true_vqm(*window), damaged.true_vqm(*window)
    if score.vqm - healthy >= _MIN_SHARE_OF_RISE * (truth - healthy):
        return None
    return f"VQM {score.vqm:.3f} for {truth:.3f}, and {healthy:.3f} when healthy: {live.events}"
