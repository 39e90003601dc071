"""Seeking a lock, making a doubtful one certain, and saying so when there is none to be had."""

import math

import numpy as np
from numpy.typing import NDArray

from rrvqm.alignment.acquisition import Guess, guess
from rrvqm.alignment.case import UNMATCHED_S, Case
from rrvqm.alignment.levels import Levels, fit_levels, typical
from rrvqm.alignment.lock import Lock
from rrvqm.alignment.matching import Pair
from rrvqm.alignment.state import pinned_levels, shift_is_pinned
from rrvqm.extraction.mapping import FRAME, slots_of
from rrvqm.extraction.thresholds import BLACK_PEAK_LEVELS
from rrvqm.wire.messages import FrameMapping

_UNCERTAIN_EVERY_S, _UNMATCHED_EVERY_S = 0.5, 1.0
_PIN_SLACK = 2 * FRAME
"""The clocks wander by a frame or so, and a pinned delay must not follow them."""
_DIP_MARGIN_S = 1.0
"""A path that darkens the picture lengthens a fade through black by up to this much."""


class Seeker:
    def __init__(self, case: Case) -> None:
        self.guess: Guess | None = None
        self.levels = Levels()
        """Those that go with the guess."""
        self._case = case
        self._due: tuple[int, float] = -1, -math.inf
        """When to look again, unless the frames have been signed anew."""

    def seek(self) -> None:
        case, belief, received = self._case, self._case.belief, self._case.received
        lock = belief.lock
        if lock is not None and lock.certain and case.pins.delay_s is None:
            self.guess, self._due = None, (-1, -math.inf)
            return
        first = max(received.recent_from, received.placed_from, belief.prober.vote.since)
        pair = case.pair(first, received.track.end)
        if not len(pair.signatures) or not len(pair.source.signatures) or case.obstacle:
            return
        time_s, seen_s = float(pair.signatures["time_s"][-1]), float(pair.signatures["seen_s"][-1])
        if (received.placed_from, time_s) < self._due and not received.closing:
            return
        found = self.guess = self._guess(pair, time_s, seen_s)
        if found is None:
            return
        if lock is not None:
            self._due = received.placed_from, time_s + _UNCERTAIN_EVERY_S
        elif (
            belief.unmatched_since_s is not None and seen_s - belief.unmatched_since_s > UNMATCHED_S
        ):
            self._due = (
                received.placed_from,
                time_s + (0.0 if found.plausible else _UNMATCHED_EVERY_S),
            )
        self.levels = pinned_levels(_levels_under(found, pair), case.pins)
        placed = belief.prober.vote.known or shift_is_pinned(case.pins)
        if found.plausible and (placed or (received.closing and found.certain)):
            self._lock_on(found, max(first + found.start, belief.frontier))

    def note_unmatched(self, heard_s: float) -> None:
        """For a receiver with no lock. The source is known up to `heard_s`."""
        case, belief, event_log = self._case, self._case.belief, self._case.event_log
        signatures, reference = case.received.track.signatures, case.reference
        if not len(signatures) or belief.unmatched_since_s is None:
            return
        now_s = min(float(signatures["seen_s"][-1]), heard_s)
        if case.obstacle:
            event_log.begin("content_mismatch", belief.unmatched_since_s, case.obstacle)
        elif case.is_past_source or case.received.closing:
            event_log.end("content_mismatch", now_s)
            event_log.end("black", now_s)
            belief.unmatched_since_s = None
        elif case.received.damaged:
            belief.unmatched_since_s = max(now_s - UNMATCHED_S / 2, belief.unmatched_since_s)
        elif signatures["peak"].max() < BLACK_PEAK_LEVELS:
            belief.unmatched_since_s = max(now_s, belief.unmatched_since_s)
            theirs = reference.track.signatures
            lit = theirs["peak"][theirs["known"]] >= BLACK_PEAK_LEVELS
            black_s = float(signatures["seen_s"][-1] - signatures["seen_s"][0])
            # A short dip to black in the source cannot explain a longer black picture.
            is_own = len(lit) and (
                lit.all() or _longest_dark(lit) / reference.fps + _DIP_MARGIN_S < black_s
            )
            if is_own or (len(lit) and not lit[-1]):
                event_log.end("content_mismatch", float(signatures["seen_s"][0]))
            if is_own:
                event_log.begin("black", float(signatures["seen_s"][0]))
        else:
            event_log.end(
                "black",
                float(signatures["seen_s"][(signatures["peak"] >= BLACK_PEAK_LEVELS).argmax()]),
            )
            if self.guess and self.guess.plausible:
                # These frames are the source's, though there is no lock yet to score them by.
                belief.unmatched_since_s = max(now_s, belief.unmatched_since_s)
            # A receiver that is behind still shows what went out before the source's agent began.
            grace_s = UNMATCHED_S if belief.delay_s is None else belief.delay_s
            since_s = max(belief.unmatched_since_s, reference.steady_since_s + grace_s)
            # Nor can it be matched with what that agent has dropped since.
            until_s = min(now_s, reference.seen_until_s + grace_s)
            if until_s - since_s >= UNMATCHED_S:
                detail = f"nothing like it in the source, up to {case.delays.behind_s:.0f} s before"
                event_log.begin("content_mismatch", belief.unmatched_since_s, detail)

    def _guess(self, pair: Pair, time_s: float, seen_s: float) -> Guess | None:
        case, lock = self._case, self._case.belief.lock
        if case.pins.delay_s is not None:
            anchor = case.reference.anchor_at(time_s, seen_s - case.pins.delay_s)
            if lock is not None and abs(anchor - lock.mapping.anchor) <= _PIN_SLACK:
                anchor = lock.mapping.anchor
            return Guess(anchor, 0, 1.0, plausible=True, firm=True, certain=True, ambiguous=False)
        if lock is not None:
            preferred = lock.mapping.anchor
        else:
            preferred = case.reference.anchor_at(time_s, seen_s - (case.belief.delay_s or 0.0))
        return guess(
            pair, case.plausible_anchors(pair.signatures[-1]), preferred, case.received.closing
        )

    def _lock_on(self, found: Guess, start: int) -> None:
        case, lock = self._case, self._case.belief.lock
        if lock is not None and lock.firm and not found.certain:
            return
        if lock is not None and lock.mapping.anchor == found.anchor:
            lock.firm, lock.certain, lock.ambiguous = found.firm, found.certain, found.ambiguous
        else:
            case.belief.retracted |= lock is not None and lock.firm and case.pins.delay_s is None
            rate, levels = case.reference.spec.format.rate, self.levels
            mapping = FrameMapping(
                0, start, found.anchor, rate, case.placement, levels.gain, levels.offset
            )
            lock = Lock(mapping, found.level, found.firm, found.certain, found.ambiguous)
            case.belief.lock, case.belief.unsteady, case.mappings = lock, True, [mapping]
            case.event_log.end("content_mismatch", case.received.seen_s(start))
            case.event_log.end("black", case.received.seen_s(start))
        if found.certain:
            lock.trust()


def _levels_under(found: Guess, pair: Pair) -> Levels:
    signatures = pair.signatures[found.start :]
    if not len(signatures) or found.level > 0.3 * signatures["thumbnail"].std(axis=1).mean():
        # Levels that were fitted to the wrong pictures would hide the right ones from the probes.
        return Levels()
    theirs = pair.source.take(slots_of(signatures["time_s"], pair.fps, found.anchor))
    fits = fit_levels(signatures["thumbnail"], theirs["thumbnail"], pair.weights, pair.damaged)
    return typical(fits[theirs["known"]]) or Levels()


def _longest_dark(lit: NDArray[np.bool_]) -> int:
    """The most frames in a row that are not lit."""
    return int(np.diff(np.flatnonzero(np.r_[True, lit, True])).max()) - 1
