"""Kernels that compare two slices' codes block by block, and pool the result over space.

The values of blocks are float32 and never negative. Their arrays are padded to a multiple of 32,
and both the padding and masked blocks hold 0.
"""

import math

import numpy as np

from rrvqm.model.constants import CR_WEIGHT, EXTREME_SHARE, WEIGHTS, WORST_SHARE
from rrvqm.model.kernels.luma import CT_ATI, HV, LUMA_PLANES, SI
from rrvqm.model.kernels.memory import Bytes, Codes, Doubles, Floats
from rrvqm.model.kernels.simd import (
    LANES,
    exp,
    inline,
    larger,
    load,
    minimum,
    routine,
    shared,
    smaller,
    splat,
    sqrt,
    store,
    total,
    where_above,
)
from rrvqm.model.values import DAMAGE_COLUMNS, DAMAGE_ROWS

SI_LOSS, HV_LOSS, HV_GAIN, SI_GAIN, CT_ATI_GAIN, DISTANCE, DAMAGE = range(7)
IMPAIRMENTS = 7
"""The rows of the work array, which has a column for each block. Losses are positive in it.
`DISTANCE` is the colour distance in one frame, and `DAMAGE` is what goes on the damage map."""
_CELLS = DAMAGE_ROWS * DAMAGE_COLUMNS

_LOG10_E = 1 / math.log(10)
_SI_WEIGHT, _HV_LOSS_WEIGHT = -WEIGHTS["si_loss"], WEIGHTS["hv_loss"]
_HV_GAIN_WEIGHT, _CT_ATI_WEIGHT = WEIGHTS["hv_gain"], WEIGHTS["ct_ati_gain"]
CHROMA_WEIGHT = WEIGHTS["chroma_spread"]

_INFINITY_BITS = 0x7F800000


@inline
def compare_luma(
    reference: Codes, processed: Codes, mask: Floats, steps: tuple[float, ...], work: Floats
) -> None:
    """Fill the luma rows of `work`, and put luma's part in its damage row. Masked blocks get 0."""
    si_step, hv_step, ct_ati_step = steps[0], steps[1], steps[2]
    for at in range(0, len(mask), LANES):
        valid = load(mask, at)
        before, after = load(reference[SI], at), load(processed[SI], at)
        # Code 0 stands for an si of 12, which is the floor for si_loss.
        fall = larger(larger(before, 0.0) - larger(after, 0.0), 0.0) * valid
        si_loss = 1.0 - exp(fall * -si_step)
        si_gain = larger(after - before, 0.0) * valid * (si_step * _LOG10_E)

        change = (load(processed[HV], at) - load(reference[HV], at)) * valid * hv_step
        hv_loss = 1.0 - exp(0.0 - larger(0.0 - change, 0.0))
        hv_gain = larger(change, 0.0) * _LOG10_E

        gains = splat(0.0)
        for row in range(CT_ATI, LUMA_PLANES):
            rise = larger(load(processed[row], at) - load(reference[row], at), 0.0) * valid
            gains += exp(rise * ct_ati_step) - 1.0
        ct_ati_gain = gains * 0.25

        store(work[SI_LOSS], at, si_loss)
        store(work[HV_LOSS], at, hv_loss)
        store(work[HV_GAIN], at, hv_gain)
        store(work[SI_GAIN], at, si_gain)
        store(work[CT_ATI_GAIN], at, ct_ati_gain)
        damage = si_loss * _SI_WEIGHT + hv_loss * hv_loss * _HV_LOSS_WEIGHT
        store(work[DAMAGE], at, damage + hv_gain * _HV_GAIN_WEIGHT + ct_ati_gain * _CT_ATI_WEIGHT)


@inline
def _compare_chroma(
    reference: Codes, processed: Codes, frame: int, mask: Floats, step: float, work: Floats
) -> None:
    """Fill the distance row of `work` for one frame, and add that frame to its damage row."""
    row = LUMA_PLANES + 2 * frame
    weight = CHROMA_WEIGHT * 2 / (len(reference) - LUMA_PLANES)
    for at in range(0, len(mask), LANES):
        cb = load(processed[row], at) - load(reference[row], at)
        cr = (load(processed[row + 1], at) - load(reference[row + 1], at)) * CR_WEIGHT
        distance = sqrt(cb * cb + cr * cr) * load(mask, at) * step
        store(work[DISTANCE], at, distance)
        store(work[DAMAGE], at, load(work[DAMAGE], at) + distance * weight)


@shared
def add_to_map(
    damage: Floats, weight: float, mask: Floats, cells: Bytes, damage_map: Doubles
) -> None:
    """Add, to each cell, `weight` times the root mean square of its valid blocks' damage.

    `damage_map` comes from `blank_map`. Its first row is the map. The other two are workspace,
    which must be zeros and is left as zeros.
    """
    squares, counts = damage_map[1], damage_map[2]
    block = 0
    while block < len(cells):
        cell, run_squares, run_count = cells[block], 0.0, 0.0
        while block < len(cells) and cells[block] == cell:
            run_squares += damage[block] * damage[block]
            run_count += mask[block]
            block += 1
        squares[cell] += run_squares
        counts[cell] += run_count
    for cell in range(_CELLS):
        if counts[cell] > 0:
            damage_map[0, cell] += weight * math.sqrt(squares[cell] / counts[cell])
        squares[cell] = counts[cell] = 0.0


def blank_map() -> Doubles:
    return np.zeros((3, _CELLS))


def map_bytes(damage_map: Doubles) -> bytes:
    """The finished map, on which 255 stands for a damage of 1 or more."""
    cells = np.empty(_CELLS, np.uint8)
    _round_map(damage_map, cells)
    return cells.tobytes()


@routine
def _round_map(damage_map: Doubles, cells: Bytes) -> None:
    for cell in range(_CELLS):
        level = damage_map[0, cell] * 255 + 0.5
        cells[cell] = level if level < 255 else 255


@inline
def _worst_mean(values: Floats, size: int) -> float:
    """The mean of the `size` largest values."""
    level, excess, _ = tail(values, size)
    return level + excess / size


@routine
def compare_all(
    reference: Codes,
    processed: Codes,
    valid: tuple[Floats, int, Bytes],
    steps: tuple[float, ...],
    work: Floats,
    chroma: Doubles,
    damage_map: Doubles,
) -> tuple[float, float, float, float, float]:
    """Compare two slices, and pool over the blocks in `valid`, a `ValidBlocks.as_tuple()`.

    Returns si_loss, hv_loss, hv_gain, si_gain and ct_ati_gain, with the losses as positive numbers.
    Writes each frame's chroma_spread and chroma_extreme to the two rows of `chroma`.
    """
    mask, count, cells = valid
    compare_luma(reference, processed, mask, steps, work)
    extremes = high_tail_size(count, EXTREME_SHARE)
    for frame in range(chroma.shape[1]):
        _compare_chroma(reference, processed, frame, mask, steps[3], work)
        chroma[1, frame] = tail(work[DISTANCE], extremes)[1] / extremes
        chroma[0, frame] = deviation(work[DISTANCE], mask, count)
    add_to_map(work[DAMAGE], 1.0, mask, cells, damage_map)
    return (
        _worst_mean(work[SI_LOSS], low_tail_size(count, WORST_SHARE)),
        _worst_mean(work[HV_LOSS], low_tail_size(count, WORST_SHARE)),
        _worst_mean(work[HV_GAIN], high_tail_size(count, WORST_SHARE)),
        mean(work[SI_GAIN], count),
        mean(work[CT_ATI_GAIN], count),
    )


@inline
def low_tail_size(count: int, share: float) -> int:
    """How many of `count` values lie from the smallest up to the `share` level, inclusive."""
    return math.floor((count - 1) * share + 0.5) + 1


@inline
def high_tail_size(count: int, share: float) -> int:
    """How many of `count` values lie from the `1 - share` level up to the largest, inclusive."""
    return count - math.floor((count - 1) * (1 - share) + 0.5)


@inline
def _from_bits(bits: int) -> float:
    return np.int32(bits).view(np.float32)  # type: ignore[return-value]


@inline
def _count_above(values: Floats, threshold: float) -> float:
    first = second = splat(0.0)
    for at in range(0, len(values), 2 * LANES):
        first = where_above(load(values, at), threshold, first + 1.0, first)
        second = where_above(load(values, at + LANES), threshold, second + 1.0, second)
    return float(total(first + second))


@inline
def _least_above(values: Floats, threshold: float) -> float:
    least = splat(math.inf)
    for at in range(0, len(values), LANES):
        value = load(values, at)
        least = smaller(least, where_above(value, threshold, value, math.inf))
    return float(minimum(least))


@inline
def _nth_largest(values: Floats, rank: int) -> float:
    """The `rank`-th largest value, counting from 1.

    Floats that are not negative sort as their bits do, so the bits can be bisected. That takes at
    most 31 passes with no branch on the data, which is quicker than a quickselect and has no bad
    case.
    """
    low, high = -1, _INFINITY_BITS
    while high - low > 1:
        middle = (low + high) >> 1
        above = _count_above(values, _from_bits(middle))
        if above == rank:
            return _least_above(values, _from_bits(middle))
        low, high = (low, middle) if above < rank else (middle, high)
    return float(_from_bits(high))


@shared
def tail(values: Floats, rank: int) -> tuple[float, float, float]:
    """The `rank`-th largest value, and the sum and the sum of squares of the excesses over it."""
    level = _nth_largest(values, rank)
    excess = squares = splat(0.0)
    for at in range(0, len(values), LANES):
        over = larger(load(values, at) - level, 0.0)
        excess += over
        squares += over * over
    return level, float(total(excess)), float(total(squares))


@inline
def mean(values: Floats, count: int) -> float:
    running = splat(0.0)
    for at in range(0, len(values), LANES):
        running += load(values, at)
    return float(total(running)) / count


@inline
def deviation(values: Floats, mask: Floats, count: int) -> float:
    """The sample standard deviation of the `count` values whose mask is 1.

    It overwrites each value with its squared distance from the mean.
    """
    centre = mean(values, count)
    for at in range(0, len(values), LANES):
        distance = (load(values, at) - centre) * load(mask, at)
        store(values, at, distance * distance)
    return math.sqrt(mean(values, count - 1)) if count > 1 else 0.0


@shared
def noise_of_sum(values: Floats, level: float) -> float:
    """The variance that sampling gives to the sum of the values' excesses over `level`.

    Neighbours in a sample are near each other in the picture. An evenly spread sample captures
    whatever they have in common, so only the differences between them count as noise.
    """
    squares = splat(0.0)
    for at in range(0, len(values) - LANES, LANES):
        step = larger(load(values, at + 1), level) - larger(load(values, at), level)
        squares += step * step
    return float(total(squares)) / 2
