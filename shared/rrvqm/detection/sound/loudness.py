"""The change of loudness between two ends, by ITU-R BS.1770.

FFmpeg's filter gives the loudness of the standard's gating blocks. They are gated here, because
only the blocks that both ends have in common may count.
"""

import math

import numpy as np

from rrvqm.detection.sound.history import SILENT_DB, Cells, Levels, SoundHistory, cells
from rrvqm.wire.sound import CELLS_PER_BLOCK

_ABSOLUTE_GATE_LUFS, _RELATIVE_GATE_LU = -70.0, -10.0
_MIN_BLOCKS = 8
"""With fewer blocks of sound than this, a small error of timing would change the result."""
_GATING_CELLS = cells(0.5)
"""A gating block is 0.4 s long, and its end is known to the nearest block."""
_LOST_DB, _MAX_LOST_CELLS = 20.0, 3
"""A gating block is left out if more cells than this are silent, and this far below what was due.
A dropout is no change of loudness."""


def paired_loudness(
    received: SoundHistory, source: SoundHistory, at: Cells, sources: Cells
) -> tuple[Cells, Levels]:
    """The receiver's blocks, and the pairs of their loudness. Cells `at` play cells `sources`."""
    rows = (at % CELLS_PER_BLOCK == CELLS_PER_BLOCK // 2).nonzero()[0]
    own = received.envelope(at)
    if np.count_nonzero(own < SILENT_DB) > _MAX_LOST_CELLS:
        rows = _without_dropouts(rows, own, own - source.envelope(sources))
    pairs = np.array([source.loudness(sources[rows]), received.loudness(at[rows])]).T
    return at[rows] // CELLS_PER_BLOCK, pairs


def _without_dropouts(rows: Cells, own: Levels, change: Levels) -> Cells:
    heard = change[(own >= SILENT_DB) & np.isfinite(change)]
    is_lost = (own < SILENT_DB) & (change < (np.median(heard) if len(heard) else 0) - _LOST_DB)
    lost_so_far = np.concatenate([[0], is_lost.cumsum()])
    since, until = np.maximum(rows - _GATING_CELLS, 0), np.minimum(rows + CELLS_PER_BLOCK, len(own))
    whole: Cells = rows[lost_so_far[until] - lost_so_far[since] <= _MAX_LOST_CELLS]
    return whole


def loudness_change_db(pairs: Levels) -> float | None:
    """`pairs` has a row for each block: its loudness at the source, and at the receiver."""
    audible = pairs[np.minimum(pairs[:, 0], pairs[:, 1]) > _ABSOLUTE_GATE_LUFS]
    if len(audible) < _MIN_BLOCKS:
        return None
    power = 10 ** (audible.astype(np.float64) / 10)
    # A block that passes the relative gate at either end counts at both. Otherwise one that lies
    # at the gate would change the result, though the two ends are alike.
    passes = power > np.add.reduce(power) * (10 ** (_RELATIVE_GATE_LU / 10) / len(power))
    source, received = np.add.reduce(power[passes[:, 0] | passes[:, 1]]).tolist()
    return round(10 * math.log10(received / source), 2) + 0.0
