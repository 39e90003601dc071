"""Kernels that estimate a slice's values from a sample of its blocks, with their variances."""

import math

import numpy as np

from rrvqm.model.constants import CR_WEIGHT, EXTREME_SHARE, WORST_SHARE
from rrvqm.model.kernels.comparison import (
    CHROMA_WEIGHT,
    CT_ATI_GAIN,
    DAMAGE,
    HV_GAIN,
    HV_LOSS,
    SI_GAIN,
    SI_LOSS,
    add_to_map,
    compare_luma,
    deviation,
    high_tail_size,
    low_tail_size,
    mean,
    noise_of_sum,
    tail,
)
from rrvqm.model.kernels.memory import Bytes, Codes, Colours, Doubles, Floats, Indices
from rrvqm.model.kernels.simd import inline, routine, shared

Population = tuple[Floats, int, Bytes]
"""All the blocks of the frame, as `ValidBlocks.as_tuple()` gives them."""

_ROUNDING_VARIANCE = (1 + CR_WEIGHT**2) / 2 / 6
"""The variance, in squared steps, that rounding adds to a colour distance. Rounding at both ends
adds 1/6 to a difference, and this is the average of that for Cb and for weighted Cr."""

_RANK_DEVIATIONS = 1.5
"""A discontinuity is looked for within this many standard deviations of the level's rank."""


@inline
def _rotated(block: int, rotation: int, blocks: int) -> int:
    moved = block + rotation
    return moved - blocks if moved >= blocks else moved


@shared
def _locate(
    pattern: Indices, rotation: int, population: Population, mask: Floats, cells: Bytes
) -> int:
    """Fill `mask` and `cells` for the blocks of a rotated pattern. Returns how many are valid."""
    all_mask, _, all_cells = population
    count = 0
    for at in range(len(pattern)):
        block = _rotated(pattern[at], rotation, len(all_cells))
        mask[at], cells[at] = all_mask[block], all_cells[block]
        count += all_mask[block] > 0
    for at in range(len(pattern), len(mask)):
        mask[at] = 0
    return count


@inline
def _worst_mean(values: Floats, size: int, share: float, result: Doubles) -> None:
    """Estimate the mean of the frame's `size` largest values, as (value, variance) in `result`.

    `values` are a sample, which holds that `share` of the frame's blocks.
    """
    # A sample tends to miss the very largest values. A tail half a value shorter makes up for that.
    count = size * share - (1 - share) / 2
    count = count if count > 1 else 1.0
    level, excess, _ = tail(values, math.ceil(count))
    result[0] = level + excess / count
    result[1] = noise_of_sum(values, level) / (count * count) * (1 - share)


@routine
def estimate_luma(
    reference: Codes,
    processed: Codes,
    pattern: Indices,
    rotation: int,
    ct_ati_every: int,
    population: Population,
    steps: tuple[float, ...],
    work: Floats,
    cells: Bytes,
    results: Doubles,
    damage_map: Doubles,
) -> bool:
    """Write a row of (value, variance) to `results` for each of the five luma parameters.

    Returns False if none of the sampled blocks is valid.
    """
    mask, whole = work[-1], population[1]
    count = _locate(pattern, rotation, population, mask, cells)
    if count == 0:
        return False
    share = count / whole
    compare_luma(reference, processed, mask, steps, work)
    add_to_map(work[DAMAGE], 1.0, mask, cells, damage_map)

    _worst_mean(work[SI_LOSS], low_tail_size(whole, WORST_SHARE), share, results[SI_LOSS])
    _worst_mean(work[HV_LOSS], low_tail_size(whole, WORST_SHARE), share, results[HV_LOSS])
    _worst_mean(work[HV_GAIN], high_tail_size(whole, WORST_SHARE), share, results[HV_GAIN])
    results[SI_GAIN, 0] = mean(work[SI_GAIN], count)
    results[SI_GAIN, 1] = noise_of_sum(work[SI_GAIN], 0.0) / (count * count) * (1 - share)

    quarters = gains = squares = 0.0
    for at in range(0, len(pattern), ct_ati_every):
        gain = 4.0 * work[CT_ATI_GAIN, at]  # The three quarters that were not sent count as 0.
        quarters += mask[at]
        gains += gain
        squares += gain * gain
    if quarters > 0:
        gain = gains / quarters
        results[CT_ATI_GAIN, 0] = gain
        results[CT_ATI_GAIN, 1] = abs(squares / quarters - gain * gain) / quarters
    return True


@inline
def _distance(cb: int, cr: int) -> float:
    return math.sqrt(cb * cb + cr * cr * (CR_WEIGHT * CR_WEIGHT))


@routine
def estimate_spreads(
    reference: Colours,
    processed: Colours,
    pattern: Indices,
    rotations: Indices,
    population: Population,
    step: float,
    work: Floats,
    cells: Bytes,
    results: Doubles,
    damage_map: Doubles,
) -> int:
    """Write chroma_spread as a row of (value, variance) for each frame with a valid block.

    `reference` and `processed` have the shape (frames, 2, blocks). Returns the number of rows.
    """
    distances, mask = work[0], work[1]
    done = 0
    for frame in range(len(rotations)):
        count = _locate(pattern, rotations[frame], population, mask, cells)
        if count == 0:
            continue
        for at in range(len(distances)):
            distances[at] = 0
        for at in range(len(pattern)):
            cb = processed[frame, 0, at] - reference[frame, 0, at]
            cr = processed[frame, 1, at] - reference[frame, 1, at]
            distances[at] = _distance(cb, cr) * step * mask[at]
        weight = CHROMA_WEIGHT / len(rotations)
        add_to_map(distances, weight, mask, cells, damage_map)
        spread = deviation(distances, mask, count)
        rounding = _ROUNDING_VARIANCE * step * step
        results[done, 0] = math.sqrt(spread * spread - rounding) if spread**2 > rounding else 0.0
        if spread > 0:
            # An error in a variance is twice the deviation times the error in the deviation.
            scale = 2 * spread * count
            noise = noise_of_sum(distances, 0.0) / (scale * scale)
            results[done, 1] = noise * (1 - count / population[1])
        done += 1
    return done


@inline
def _extreme(distances: Floats, share: float, whole: int, result: Doubles) -> None:
    """Write one frame's chroma_extreme to `result`, as (value, variance, discontinuity).

    `distances` are a sample, which covers that `share` of the frame's `whole` valid blocks.
    """
    size = high_tail_size(whole, EXTREME_SHARE) * share
    size = size if size > 1 else 1.0
    # In a sample, the 99% level is taken up to one rank lower, or the excess would be biased low.
    rank = math.floor(size + (1 - share) + 0.5)
    _, excess, squares = tail(distances, rank)
    extreme = excess / size
    scatter = abs(squares / size - extreme * extreme)
    result[0] = extreme
    result[1] = scatter / (size - 1 if size > 2 else 1) * (1 - share)

    # Damage on just under 1% of the blocks counts in full, and on just over 1% not at all.
    # A sample cannot tell which it is. The case shows as a sudden drop in the sorted distances near
    # the level, so the discontinuity is how far that drop exceeds twice that of a smooth tail.
    reach = math.floor(_RANK_DEVIATIONS * math.sqrt(size * (1 - share)) + 0.5)
    upper, lower = rank - reach if rank > reach else 1, rank + reach
    drop = tail(distances, upper)[0] - tail(distances, lower)[0]
    # A smooth, exponential tail drops by its mean, or its deviation, times this logarithm.
    slope = extreme if extreme * extreme < scatter else math.sqrt(scatter)
    result[2] = drop - 2 * slope * math.log(lower / upper)


@routine
def estimate_extremes(
    reference: Colours,
    processed: Colours,
    groups: Indices,
    rotations: Indices,
    population: Population,
    step: float,
    distances: Floats,
    results: Doubles,
) -> int:
    """Write chroma_extreme as a row of (value, variance, discontinuity) for each frame.

    Frames with no valid group are left out, and the number of rows is returned.

    The samples are sums over groups of blocks. Severe damage is rare, so a group seldom holds two
    damaged blocks, and the largest differences of the sums are those of single blocks.
    """
    all_mask, whole, all_cells = population
    done = 0
    for frame in range(len(rotations)):
        # Each group's mask is gathered first, so that the loop over its colours is vectorised.
        for at in range(len(distances)):
            distances[at] = at < len(groups)
        rotation = rotations[frame]
        for member in range(groups.shape[1]):
            for group in range(len(groups)):
                block = _rotated(groups[group, member], rotation, len(all_cells))
                distances[group] *= all_mask[np.uint64(block)]
        count = 0
        for group in range(len(groups)):
            count += distances[group] > 0
            # Sums are sent modulo 256, so their differences wrap too.
            cb = np.int8(processed[frame, 0, group] - reference[frame, 0, group])
            cr = np.int8(processed[frame, 1, group] - reference[frame, 1, group])
            distances[group] *= _distance(int(cb), int(cr)) * step
        if count == 0:
            continue
        _extreme(distances, count * groups.shape[1] / whole, whole, results[done])
        done += 1
    return done
