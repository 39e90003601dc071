"""The cause of a score, in a few words."""

from collections.abc import Sequence

from rrvqm.model.pooling import Quality, SliceValues, pool
from rrvqm.scoring.loss import LossDamage, is_broken_up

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
    if sum(map(is_broken_up, broken)) >= _MOSTLY_BROKEN_SHARE * len(slices) and is_impaired:
        return True
    intact = [values for values, damage in slices if not damage]
    added = vqm - (pool(intact).vqm if intact else 0.0)
    return added >= max(_LEAST_LOSS_VQM, min(_LOSS_SHARE * vqm, _AMPLE_LOSS_VQM))
