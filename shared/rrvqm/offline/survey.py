"""A first look at two recordings, to find the lock that scoring then starts with."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass

from msgspec.structs import replace

from rrvqm.alignment.levels import Levels
from rrvqm.alignment.lock import Lock
from rrvqm.alignment.prober import Prober
from rrvqm.alignment.state import AlignmentState, cannot_score, pinned_levels, shift_is_pinned
from rrvqm.errors import AlignmentError
from rrvqm.extraction.mapping import CENTRE, slot_of
from rrvqm.extraction.tap import format_of
from rrvqm.model.spec import FeatureSpec
from rrvqm.offline.loopback import MAX_DELAY_S, Feeds, Loopback
from rrvqm.picture import Frame
from rrvqm.wire.messages import FrameMapping, Pins

_LOOK_AHEAD_S = ((1.7, 1.2), (2.1, 8.0))
"""Until the processed video is this far in, the reference is read only this far ahead of it."""
_PATIENCE_S = 8.0
"""How long a lock on moving video is given to become certain."""
_LAST_ROUNDS = 4


@dataclass(frozen=True, slots=True)
class Survey:
    belief: AlignmentState
    """As it would have been before the first frame, with hindsight."""
    destination_bytes: int


def survey(
    spec: FeatureSpec,
    feeds: Feeds,
    pins: Pins,
    on_progress: Callable[[], None],
) -> Survey:
    """Reads until the lock is certain. Raises `AlignmentError` if no lock could help."""
    times_s: list[float] = []

    def noted(processed: Iterator[Frame]) -> Iterator[Frame]:
        for frame in processed:
            if not times_s and (reason := cannot_score(spec.format, format_of(frame))):
                raise AlignmentError(reason)
            times_s.append(frame.time_s)
            yield frame

    belief = AlignmentState()
    feeds = Feeds(feeds.reference, noted(feeds.processed), feeds.stats)
    link = Loopback(spec, feeds, pins, belief, lambda _: on_progress())
    best: AlignmentState | None = None
    firm_s = None
    more, rounds_left = True, _LAST_ROUNDS
    while rounds_left and link.destination.seconds < 2 * MAX_DELAY_S:
        more = more and link.read_processed()
        rounds_left -= not more
        now_s, lock = link.destination.seconds, belief.lock
        ahead_s = next(
            (ahead for until, ahead in _LOOK_AHEAD_S if now_s < until and more), MAX_DELAY_S + 1
        )
        if pins.delay_s is not None or (lock is not None and lock.certain):
            ahead_s = 1.2 - (belief.delay_s or pins.delay_s or 0.0)
        link.read_source(now_s + ahead_s)
        link.exchange(end=not rounds_left)
        on_progress()
        if (lock := belief.lock) is None:
            continue
        best = deepcopy(belief)
        firm_s = firm_s or (now_s if lock.firm else None)
        if lock.certain and (belief.prober.vote.certain or shift_is_pinned(pins)):
            break
        if firm_s is not None and now_s > firm_s + _PATIENCE_S:
            break
    primed = _primed(best or _in_order(spec, pins), times_s, float(spec.format.fps))
    return Survey(primed, link.destination.bytes)


def _in_order(spec: FeatureSpec, pins: Pins) -> AlignmentState:
    """For video with nothing to lock on. Such a guess scores only frames that match closely."""
    belief, levels = AlignmentState(), pinned_levels(Levels(), pins)
    mapping = FrameMapping(
        0, 0, CENTRE, spec.format.rate, belief.placement(pins), levels.gain, levels.offset
    )
    belief.lock = Lock(mapping, usual=0.5, firm=False, certain=False)
    return belief


def _primed(found: AlignmentState, times_s: list[float], fps: float) -> AlignmentState:
    lock = found.lock
    assert lock is not None
    early = sum(slot_of(time_s, lock.mapping) < 0 for time_s in times_s)
    lock.mapping = replace(lock.mapping, start=early)
    found.prober.vote.since = 0
    return AlignmentState(
        lock=lock,
        delay_s=(CENTRE - lock.mapping.anchor) / (2 * CENTRE * fps),
        unsteady=True,
        prober=Prober(found.prober.vote, found.prober.chroma),
        region=found.region,
    )
