"""Pooling over time: from the values of slices to a score."""

import math
from collections.abc import Sequence
from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from rrvqm.model import series, uncertainty
from rrvqm.model.constants import (
    CHROMA_SPREAD_THRESHOLD,
    HV_LOSS_THRESHOLD,
    MAX_SI_GAIN,
    SI_GAIN_THRESHOLD,
    TIME_LEVEL,
    WEIGHTS,
    WORST_VQM,
)
from rrvqm.model.values import DAMAGE_COLUMNS, DAMAGE_ROWS, Sampling, SliceValues

__all__ = [
    "DAMAGE_COLUMNS",
    "DAMAGE_ROWS",
    "RATINGS",
    "WEIGHTS",
    "Quality",
    "SliceValues",
    "mos",
    "pool",
    "rating",
    "slice_vqm",
]

RATINGS = ((0.2, "excellent"), (0.4, "good"), (0.6, "fair"), (0.8, "poor"), (math.inf, "bad"))
"""Pairs of a limit and a rating. A VQM gets the first rating whose limit it is below."""

_DISCONTINUITY_WEIGHT = 1 / 12
"""The share of the square of `Sampling.discontinuity` that counts as variance. It is set so that
`vqm_error` covers colour damage of every size from 0.5% to 2% of the picture."""
_COMPACT_BIAS = 0.003
"""The VQM by which coarse steps and grouped blocks can move a `compact` score of any length."""

_DEVIATIONS_95 = 1.96
"""95% of a normal distribution lies within this many standard deviations of its mean."""


class Quality(Struct, frozen=True):
    """The General Model's score for some slices."""

    vqm: float
    """0 is no visible damage, and about 1 is the worst."""
    mos: float
    rating: str
    parameters: dict[str, float]
    contributions: dict[str, float]
    """Each of the seven `parameters`, multiplied by its weight."""
    vqm_error: float | None = None
    """Half the width of the 95% interval of a `compact` score. None in other profiles."""


def mos(vqm: float) -> float:
    """The mean opinion score of a VQM, from 5 (best) down to 1."""
    return min(max(5 - 4 * vqm, 1.0), 5.0)


def rating(vqm: float) -> str:
    return next(name for limit, name in RATINGS if vqm < limit)


def pool(values: Sequence[SliceValues]) -> Quality:
    """Score slices of one profile, given oldest first. Raises `ValueError` if there are none."""
    if not values:
        raise ValueError("there are no slices to pool")
    samplings = [value.sampling for value in values if value.sampling]
    estimates = _pool_samples(values, samplings) if samplings else {}
    pooled = {name: value for name, (value, _) in estimates.items()} or _pool_exactly(values)

    parameters = {name: _clip(name, pooled[name]) for name in WEIGHTS}
    # Adding 0.0 turns the -0.0 of a negative weight into 0.0.
    contributions = {name: WEIGHTS[name] * value + 0.0 for name, value in parameters.items()}
    total = sum(contributions.values())
    vqm = _crush(total)
    error = _error(estimates, total) if samplings else None
    return Quality(vqm, mos(vqm), rating(vqm), parameters, contributions, error)


def slice_vqm(values: SliceValues) -> float:
    """Roughly the score of a window full of such slices. It is quick, and only ranks slices."""
    return _crush(
        WEIGHTS["si_loss"] * values.si_loss
        + WEIGHTS["hv_loss"] * _clip("hv_loss", values.hv_loss)
        + WEIGHTS["hv_gain"] * values.hv_gain
        + WEIGHTS["chroma_spread"] * _clip("chroma_spread", min(values.chroma_spread or (0.0,)))
        + WEIGHTS["ct_ati_gain"] * values.ct_ati_gain
    )


def _pool_exactly(values: Sequence[SliceValues]) -> dict[str, float]:
    spreads = [frame for value in values for frame in value.chroma_spread]
    extremes = [frame for value in values for frame in value.chroma_extreme]
    return {
        "si_loss": series.level([value.si_loss for value in values], TIME_LEVEL),
        "hv_loss": series.mean([value.hv_loss for value in values]),
        "hv_gain": series.mean([value.hv_gain for value in values]),
        "chroma_spread": series.level(spreads, TIME_LEVEL),
        "si_gain": series.mean([value.si_gain for value in values]),
        "ct_ati_gain": series.level([value.ct_ati_gain for value in values], TIME_LEVEL),
        "chroma_extreme": math.sqrt(series.variance(extremes)),
    }


def _pool_samples(
    values: Sequence[SliceValues], samplings: Sequence[Sampling]
) -> dict[str, uncertainty.Estimate]:
    """`_pool_exactly` for `compact`: each parameter corrected for noise, with its variance."""
    found, noise = _columns(values), _columns(samplings)

    def by_frame(name: str) -> tuple[list[float], list[float]]:
        frames, noises = [], []
        for own, variance in zip(found[name], noise[name], strict=True):
            frames += own
            noises += [variance] * len(own)
        return frames, noises

    skipped = series.mean(noise["frames_skipped"])
    extreme, variance = uncertainty.deviation(*by_frame("chroma_extreme"), skipped)
    # This error is the same in every frame, so a longer window does not average it out.
    variance += math.hypot(*noise["discontinuity"]) ** 2 / len(samplings) * _DISCONTINUITY_WEIGHT
    return {
        "si_loss": uncertainty.level(found["si_loss"], noise["si_loss"], TIME_LEVEL),
        "hv_loss": uncertainty.mean(found["hv_loss"], noise["hv_loss"]),
        "hv_gain": uncertainty.mean(found["hv_gain"], noise["hv_gain"]),
        "chroma_spread": uncertainty.level(*by_frame("chroma_spread"), TIME_LEVEL),
        "si_gain": uncertainty.mean(found["si_gain"], noise["si_gain"]),
        "ct_ati_gain": uncertainty.level(found["ct_ati_gain"], noise["ct_ati_gain"], TIME_LEVEL),
        "chroma_extreme": (extreme, variance),
    }


def _columns(rows: Sequence[Struct]) -> dict[str, tuple[Any, ...]]:
    """For each field, its value in every row."""
    return dict(zip(rows[0].__struct_fields__, zip(*map(astuple, rows), strict=True), strict=True))


def _clip(name: str, pooled: float) -> float:
    """The last step of a parameter: subtracting its threshold, and clipping."""
    if name == "hv_loss":
        return max(pooled**2 - HV_LOSS_THRESHOLD, 0.0)
    if name == "chroma_spread":
        return max(pooled - CHROMA_SPREAD_THRESHOLD, 0.0)
    if name == "si_gain":
        return min(max(pooled - SI_GAIN_THRESHOLD, 0.0), MAX_SI_GAIN)
    return pooled


def _crush(total: float) -> float:
    """Clip a weighted sum at 0, and compress one above 1 towards `WORST_VQM`."""
    return WORST_VQM / (0.5 / total + 1) if total > 1 else max(total, 0.0)


def _error(estimates: dict[str, uncertainty.Estimate], total: float) -> float:
    """`vqm_error`: each parameter's 95% interval, clipped, weighted and crushed like its value."""
    margins = []
    for name, (value, variance) in estimates.items():
        reach = _DEVIATIONS_95 * math.sqrt(variance)
        width = _clip(name, value + reach) - _clip(name, value - reach)
        margins.append(WEIGHTS[name] * width / 2)
    margin = math.hypot(*margins) + _COMPACT_BIAS
    centre = max(total, 0.0)
    return max(_crush(centre + margin) - _crush(centre), _crush(centre) - _crush(centre - margin))
