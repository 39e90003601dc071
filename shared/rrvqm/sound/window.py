"""Measures the last few seconds of a receiver's sound: its offset, its match and its loudness."""

import math
from dataclasses import dataclass, field

import numpy as np

from rrvqm.schema import Audio
from rrvqm.sound.history import SILENT_DB, Cells, Levels, PictureTiming, Proof, SoundHistory, cells
from rrvqm.sound.matching import (
    CONTEXT_CELLS,
    NEAR_CELLS,
    STEADY_RMS,
    Contour,
    Fit,
    contour,
    is_same_sound,
    peaks,
)
from rrvqm.wire.messages import CELLS_PER_BLOCK, CELLS_PER_S

WINDOW_CELLS, MIN_WINDOW_CELLS = cells(5.0), cells(2.7)
"""A longer window would tell more kinds of music apart, and follow a step more slowly."""
FAR_CELLS = cells(10.0)
"""The search goes this far, so that sound which is further out is not taken for other sound."""

_MIN_OVERLAP_SHARE = 0.5
"""A lag is judged only if the source has this share of the window."""
_MIN_SOUND_SHARE = 0.3
"""Both ends must have sound for this share of the window, to be called the same or different."""
_EQUAL_DISTANCE = 0.02
"""Lags whose distance is within this of the best fit equally well."""

# When the offset is proved.
_MIN_CORRELATION, _MIN_HALF_CORRELATION = 0.75, 0.6
"""Each half of the window must show the same lag, so that neither a single click nor a mixture of
two offsets is believed."""
_MAX_HALF_LAG_CELLS = 1
"""How far the best lag of each half may be from that of the whole."""
_PEAK_CELLS = 6
"""The best lag of each half is looked for within this of that of the whole."""
_UNKNOWN_EDGE = np.full(_PEAK_CELLS, np.nan, np.float32)
_MIN_RMS = 0.04
"""A contour that varies by less than this may be only the rounding of a steady level."""
_RIVAL_FACTOR, _RIVAL_MARGIN = 2.0, 0.03
"""Another lag is a rival unless what it leaves unexplained is this many times as much, and this
much more. The margin covers the rounding of a lag to whole cells."""
_MIN_RIVAL_CELLS = cells(1.0)
"""A lag for which the source has this much can be a rival, though it cannot be the answer."""

_SILENT = "the receiver is silent"
OTHER_SOUND = "the sound is not the source's"
TOO_LITTLE = "too little sound has been compared"
_STEADY = "the sound is too steady to time"
_REPEATS = "the sound repeats, so several offsets fit"
_UNCLEAR = "the sound does not fit one offset clearly"
_NO_DELAY = "the picture does not show its delay to the frame"


@dataclass(frozen=True, slots=True)
class WindowFinding:
    audio: Audio | None
    """None if the source has no sound."""
    is_same: bool | None = None
    """Whether it is the source's sound. None if the window does not show that."""
    lag: int | None = None
    """A lag at which the sound fits, even if others do too."""
    blocks: Cells = field(default_factory=lambda: np.zeros(0, np.int64))
    loudness: Levels = field(default_factory=lambda: np.zeros((0, 2), np.float32))
    """For each of the receiver's `blocks`: the source's loudness, and its own."""


def measure_window(
    received: SoundHistory,
    source: SoundHistory,
    timing: PictureTiming,
    end: int,
    reach: int,
    last_lag: int,
) -> WindowFinding:
    """Measures up to the receiver's cell `end`, at lags of up to `reach` either way."""
    at = np.arange(max(end - WINDOW_CELLS, timing.first_with(received)), end)
    if not len(at):
        return WindowFinding(Audio(reason=TOO_LITTLE))
    exact = timing.source_cells(at)
    places = np.rint(exact).astype(np.int64)
    # The receiver's envelope is laid out on the source's time, so a change of delay is no offset.
    first = int(places[-1]) + 1 - len(at)
    inside = (places >= first) & (places <= places[-1])
    targets = places[inside] - first

    def laid_out(values: Levels) -> Levels:
        moved = np.full(len(at), np.nan, np.float32)
        moved[targets] = values[inside]
        return moved

    own = laid_out(received.envelope(at))
    margin = reach + CONTEXT_CELLS
    theirs = source.envelope(np.arange(first - margin, first + len(at) + margin))
    expected = theirs[margin - min(max(last_lag, -reach), reach) :][: len(at)]
    is_known = _count_known(expected) >= _MIN_OVERLAP_SHARE * len(at)
    heard, due = _count_heard(own), _count_heard(expected)
    if is_known and not due and not heard:
        return WindowFinding(None)
    if not _count_heard(theirs[margin - NEAR_CELLS : NEAR_CELLS - margin]):
        return WindowFinding(None)
    if _count_known(own) < MIN_WINDOW_CELLS:
        return WindowFinding(Audio(reason=TOO_LITTLE))
    if not heard:
        return WindowFinding(Audio(reason=_SILENT))

    around = np.arange(at[0] - CONTEXT_CELLS, end + CONTEXT_CELLS)
    mine = laid_out(contour(received.envelope(around))[CONTEXT_CELLS:-CONTEXT_CELLS])
    others = contour(theirs)[CONTEXT_CELLS:-CONTEXT_CELLS]
    fit = Fit.of(mine, others)
    has_enough = min(heard, due) / len(at) >= _MIN_SOUND_SHARE
    if not (is_same := is_same_sound(mine, others, fit, own, last_lag)):
        is_other = is_same is False and has_enough and is_known
        reason = OTHER_SOUND if is_other else _UNCLEAR if is_known else TOO_LITTLE
        return WindowFinding(Audio(reason=reason), False if is_other else None)

    lag, proved, reason = _find_lag(mine, others, fit, last_lag)
    is_timed = timing.proof is Proof.EXACT or (
        timing.proof is Proof.REPEATING and abs(lag) <= NEAR_CELLS
    )
    offset_ms = None
    if proved is not None and is_timed:
        rounding = float(np.add.reduce(exact - places)) / len(at)
        offset_ms = round(1000 * (proved + rounding) / CELLS_PER_S, 1) + 0.0
    elif proved is not None:
        reason = _NO_DELAY
    blocks, loudness = _paired_loudness(received, source, at, places - lag)
    audio = Audio(offset_ms, loudness_change_db(loudness), reason)
    return WindowFinding(audio, has_enough or proved is not None or None, lag, blocks, loudness)


def _count_known(levels: Levels) -> int:
    return int(np.count_nonzero(np.isfinite(levels)))


def _count_heard(levels: Levels) -> int:
    return int(np.count_nonzero(levels >= SILENT_DB))


def _find_lag(
    mine: Contour, others: Contour, fit: Fit, last_lag: int
) -> tuple[int, float | None, str]:
    """A lag at which the sound fits; and the proved lag, or else the reason why there is none."""
    min_overlap = _MIN_OVERLAP_SHARE * len(mine)
    has_every_lag = not np.count_nonzero(fit.overlap[fit.within(NEAR_CELLS)] < _MIN_RIVAL_CELLS)
    # A lag that reaches past the source's sound may fit best only because it leaves out a fault.
    # All lags are then compared on the cells that it does have.
    start = len(fit.overlap) - 1 - int(fit.distance(min_overlap).argmin())
    if np.count_nonzero(is_missing := np.isnan(others[start : start + len(mine)])):
        mine = np.where(is_missing, np.float32(np.nan), mine)
        fit = Fit.of(mine, others)
    proved, reason = _prove_lag(fit, mine, others, min_overlap)
    if proved is not None and has_every_lag:
        return round(proved), proved, ""
    distance = fit.distance(min_overlap)
    best = int(distance.argmin())
    is_steady = fit.source_energy[best] < STEADY_RMS**2 * fit.overlap[best]
    fitting = fit.lags[distance <= distance[best] + _EQUAL_DISTANCE]
    if is_steady or not np.isfinite(distance[best]):
        fitting = np.array([last_lag])
    return int(fitting[np.abs(fitting - last_lag).argmin()]), None, reason or TOO_LITTLE


def _prove_lag(
    fit: Fit, mine: Contour, others: Contour, min_overlap: float
) -> tuple[float | None, str]:
    """The lag to a fraction of a cell, or else the reason why there is none."""
    is_varied = np.minimum(fit.received_energy, fit.source_energy) >= _MIN_RMS**2 * fit.overlap
    correlation = np.where(is_varied & (fit.overlap >= _MIN_RIVAL_CELLS), fit.correlation, -1)
    places, heights = peaks(correlation)
    is_whole = fit.overlap[np.rint(places).astype(int)] >= min_overlap
    if (best := max(heights[is_whole].tolist(), default=-1.0)) < _MIN_CORRELATION:
        return None, _UNCLEAR if is_varied[len(is_varied) // 2] else _STEADY
    is_rival = 1 - heights <= _RIVAL_FACTOR * max(1 - best, 0) + _RIVAL_MARGIN
    rivals, centre = places[is_rival].tolist(), len(correlation) // 2
    chosen, *more = [each for each in rivals if abs(each - centre) <= NEAR_CELLS] or rivals
    if more or fit.overlap[place := round(chosen)] < min_overlap:
        return None, _REPEATS
    # Sound that repeats would fit on the other side too, where the source's may not have come yet.
    if any(abs(2 * place - each - centre) <= NEAR_CELLS for each in rivals if each != chosen):
        return None, _REPEATS
    if not _holds_in_each_half(mine, others, len(correlation) - 1 - place):
        return None, _UNCLEAR
    return chosen - centre, ""


def _holds_in_each_half(mine: Contour, others: Contour, start: int) -> bool:
    """Whether each half of `mine` fits best where it begins at that cell of `others`."""
    padded = np.concatenate((_UNKNOWN_EDGE, others, _UNKNOWN_EDGE))[start:]
    known = np.isfinite(mine + padded[_PEAK_CELLS:][: len(mine)]).nonzero()[0]
    middle = known[len(known) // 2]
    for first, end in (0, middle), (middle, len(mine)):
        own = Fit.of(mine[first:end], padded[first : end + 2 * _PEAK_CELLS]).correlation
        best = int(own.argmax())
        if abs(best - _PEAK_CELLS) > _MAX_HALF_LAG_CELLS or own[best] < _MIN_HALF_CORRELATION:
            return False
    return True


# --- The change of loudness, by ITU-R BS.1770 ---
# FFmpeg's filter gives the loudness of the standard's gating blocks. They are gated here, because
# only the blocks that both ends have in common may count.

_ABSOLUTE_GATE_LUFS, _RELATIVE_GATE_LU = -70.0, -10.0
_MIN_BLOCKS = 8
"""With fewer blocks of sound than this, a small error of timing would change the result."""
_GATING_CELLS = cells(0.5)
"""A gating block is 0.4 s long, and its end is known to the nearest block."""
_LOST_DB, _MAX_LOST_CELLS = 20.0, 3
"""A gating block is left out if more cells than this are silent, and this far below what was due.
A dropout is no change of loudness."""


def _paired_loudness(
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
