"""The cause of a score: which slices packet loss has damaged, or else which impairment leads.

A corrupt packet alone proves little, since it may change nothing that can be seen. So a slice is
put down to loss only if the picture got worse when packets were lost, and has not recovered since.

The thresholds were chosen on six clips in H.264, HEVC and MPEG-2, both well coded and starved. A
transport stream's continuity counter has 16 values, so about one in 16 losses of whole frames is
not seen.
"""

from collections.abc import Sequence
from enum import IntEnum
from statistics import median

from msgspec import Struct

from rrvqm.detection.input import AFTER_LOSS_S
from rrvqm.model.pooling import Quality, SliceValues, pool, slice_vqm
from rrvqm.wire.messages import Batch
from rrvqm.wire.packing import SignatureArray

_JOINING_S = 0.5
"""A decoder that joins a stream finds corrupt packets in its first frames, and none was lost."""
_EARLY_S, _LATE_S = 0.3, 0.8
"""Damage can begin this long before and after the frames at which it was counted. Packets are
decoded out of the order in which they are shown, and a slice is dated by its last frame."""
_MAX_SPANS = 64
"""Spans of loss are a second or more apart, so these reach back further than any slice waits."""
_USUAL_SLICES = 5
"""A second of slices says how good the picture was before the loss."""
_WORSE_VQM = 0.08
"""The slices of one encoder's picture differ by about this much between key frames."""
_BREAK_UP_GAIN = 0.7
"""A slice has broken up if its `ct_ati_gain`, the motion that the source lacks, is this many times
its VQM. Wrongly predicted blocks jump about, whereas a starved encoder mostly takes motion away."""
_LEAST_BREAK_UP_VQM = 0.2
"""A better slice is held to the limit for this one, or a little noise would pass for a break-up."""
_SMEAR_GAIN = 0.3
"""After a break-up, a slice above this is still smeared by it. Below, a key frame may have come."""
_MAX_SUSPECT_S = 3.0
"""A worse picture that has not looked broken for this long has another cause. The wait is for a
picture that is held while frames are missing, which breaks up only when it moves again."""


class LossDamage(IntEnum):
    """What packet loss did to a slice."""

    NONE = 0
    SUSPECTED = 1
    """It got worse at a loss. That is put down to the loss only in a window with a broken slice."""
    BROKEN = 2
    """It broke up or is still smeared, or it ends a short run of suspected slices."""


def _is_broken_up(values: SliceValues) -> bool:
    return values.ct_ati_gain > _BREAK_UP_GAIN * max(slice_vqm(values), _LEAST_BREAK_UP_VQM)


class LossTracker(Struct, omit_defaults=True):
    """Follows a decoder's count of corrupt packets, and then the slices that it decoded.

    Times are those at which frames arrived.
    """

    count: int = 0
    counted_s: float | None = None
    """The time of the latest frame that `count` covers."""
    joined_s: float = 0.0
    spans: list[tuple[float, float]] = []
    """When packets were lost, oldest first."""
    usual: list[float] = []
    """The VQM of the latest slices that loss had not damaged."""
    damage: LossDamage = LossDamage.NONE
    """That of the latest slice."""
    damaged_s: float = 0.0
    """When the suspicion began, or when the picture last looked broken."""

    def observe(self, corrupt_packets: int, seen_s: float) -> None:
        """Takes the running count, up to the frame that arrived at `seen_s`."""
        if self.counted_s is None or seen_s < self.counted_s - _LATE_S:
            # This is the first count, or the clock has been set back.
            self.joined_s, self.spans = seen_s + _JOINING_S, []
        elif corrupt_packets > self.count and seen_s > self.joined_s:
            start_s, end_s = self.counted_s - _EARLY_S, seen_s + _LATE_S
            if self.spans and start_s <= self.spans[-1][1]:
                start_s = self.spans.pop()[0]
            self.spans = [*self.spans[1 - _MAX_SPANS :], (start_s, end_s)]
        self.count, self.counted_s = corrupt_packets, seen_s

    def add_batch(self, batch: Batch, runs: list[SignatureArray]) -> None:
        """Takes the count from a destination's batch. `runs` are the batch's signatures."""
        if batch.stats is not None and runs:
            self.observe(batch.stats.corrupt_packets, float(runs[-1]["seen_s"][-1]))

    def has_loss_at(self, seen_s: float) -> bool:
        return any(start_s <= seen_s <= end_s for start_s, end_s in self.spans)

    def judge(self, values: SliceValues, seen_s: float) -> LossDamage:
        """Takes each scored slice in turn."""
        while self.spans and self.spans[0][1] < seen_s - AFTER_LOSS_S:
            del self.spans[0]
        vqm = slice_vqm(values)
        if not self.spans or seen_s < self.spans[0][0]:
            self.damage = LossDamage.NONE
        elif self.damage or self.has_loss_at(seen_s):
            self._follow(values, vqm, seen_s)
        if not self.damage and seen_s > self.joined_s:
            self.usual = [*self.usual[1 - _USUAL_SLICES :], vqm]
        return self.damage

    def _follow(self, values: SliceValues, vqm: float, seen_s: float) -> None:
        is_worse = bool(self.usual) and vqm > median(self.usual) + _WORSE_VQM
        if _is_broken_up(values) and (is_worse or not self.usual or self.has_loss_at(seen_s)):
            self.damage, self.damaged_s = LossDamage.BROKEN, seen_s
        elif not is_worse:
            # An encoder's trouble is unlikely both to begin at a loss and to end this soon.
            is_healed = self.damage is LossDamage.SUSPECTED
            self.damage = LossDamage.BROKEN if is_healed else LossDamage.NONE
        elif self.damage is LossDamage.BROKEN and values.ct_ati_gain > _SMEAR_GAIN * vqm:
            self.damaged_s = seen_s
        elif not self.damage:
            self.damage, self.damaged_s = LossDamage.SUSPECTED, seen_s
        elif seen_s > self.damaged_s + _MAX_SUSPECT_S:
            self.damage, self.usual = LossDamage.NONE, []


# --- The cause of a score, in a few words ---

PACKET_LOSS = "packet loss"

_IMPAIRMENTS = {
    "blur": ("si_loss", "hv_loss"),
    "blocking": ("hv_gain",),
    "noise": ("ct_ati_gain",),
    "colour errors": ("chroma_spread", "chroma_extreme"),
}
"""The dashboard has the same groups, for its bars and for scores that have no cause stored."""
_SECOND_SHARE = 0.5
"""A second impairment is named only if it adds at least this share of what the first does."""
_LEAST_LOSS_VQM = 0.04
"""Loss that adds less than this is not named. Leaving slices out can move a score as far."""
_LOSS_SHARE, _AMPLE_LOSS_VQM = 0.25, 0.15
"""Loss is the cause if it adds this share of the score, or this much to a score that is high."""
_MOSTLY_BROKEN_SHARE = 0.5
"""Loss is also the cause if this share of the slices broke up at it. The rest then say little about
the picture without loss, since a receiver that joined during the loss has never had one."""


def cause_of(quality: Quality, slices: Sequence[tuple[SliceValues, LossDamage]]) -> str:
    """`quality` is that of `slices`, which are oldest first. An excellent picture that lost no
    packets has no cause."""
    if _is_explained_by_loss(quality, slices):
        return PACKET_LOSS
    if quality.rating == "excellent":
        return ""
    costs = {
        name: sum(quality.contributions[term] for term in terms)
        for name, terms in _IMPAIRMENTS.items()
    }
    first, second, *_ = sorted(costs, key=lambda name: -costs[name])
    return first if costs[second] < _SECOND_SHARE * costs[first] else f"{first} and {second}"


def _is_explained_by_loss(
    quality: Quality, slices: Sequence[tuple[SliceValues, LossDamage]]
) -> bool:
    """True if the score would be much better without the slices that loss damaged."""
    broken = [values for values, damage in slices if damage is LossDamage.BROKEN]
    if not broken:
        return False
    vqm, is_impaired = quality.vqm, quality.rating != "excellent"
    if sum(map(_is_broken_up, broken)) >= _MOSTLY_BROKEN_SHARE * len(slices) and is_impaired:
        return True
    intact = [values for values, damage in slices if not damage]
    added = vqm - (pool(intact).vqm if intact else 0.0)
    return added >= max(_LEAST_LOSS_VQM, min(_LOSS_SHARE * vqm, _AMPLE_LOSS_VQM))
