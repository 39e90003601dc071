"""Deciding a receiver's placement from the answers to probes."""

import math
import statistics

from msgspec import Struct
from msgspec.structs import replace

from rrvqm.wire.messages import Pins, Placement
from rrvqm.wire.payloads import Matches

_KEPT = 16
_QUORUM = 3
_PATIENCE = 8
_INFORMATIVE = 0.76
"""A best match with more than this share of the error of chance has found nothing."""
_ERROR_FLOOR = 0.5
_BONUS, _BONUS_A_BALLOT = 0.06, 0.025
"""For the placement in use, and for none. In a blurred picture, neighbours win by a hair."""
_DISSENT = 0.12
"""How much better than the placement in use another must fit one probe, to cast doubt."""
_OVERRULE = 0.6
_LEAST_SPREAD = 0.05
_SIGMAS = 3.0


class Ballot(Struct, frozen=True, array_like=True):
    """One probe's costs: the logarithm of each placement's error over the best one's."""

    probe: int
    frame: int
    """The receiver's frame that matched best."""
    error: float
    costs: list[tuple[Placement, float]]
    others: float

    def cost(self, placement: Placement) -> float:
        return next((cost for listed, cost in self.costs if listed == placement), self.others)


class ShiftVote(Struct):
    placement: Placement = Placement()
    known: bool = False
    """Enough probes agree on the placement to score by it."""
    certain: bool = False
    ballots: list[Ballot] = []
    """Until it is certain, the latest; afterwards, the run of those against it."""
    answers: int = 0
    """Since the placement last changed."""
    since: int = 0
    """The receiver's first frame that is known to have this placement."""

    @property
    def in_doubt(self) -> bool:
        return self.certain and bool(self.ballots)

    def count(self, probe: int, matches: Matches) -> None:
        """Of two answers about one probe, the better match stands."""
        best = matches.best[0]
        self.answers += 1
        # A picture with few edges, or one blurred past knowing, fits many shifts alike.
        self.known |= self.answers >= _PATIENCE
        if best.error >= _INFORMATIVE * matches.chance:
            return

        def cost(error: float) -> float:
            return math.log((error + _ERROR_FLOOR) / (best.error + _ERROR_FLOOR))

        costs = [(match.placement, cost(match.error)) for match in matches.best]
        ballot = Ballot(probe, best.frame, best.error, costs, cost(matches.others))
        if self.certain and ballot.cost(self.placement) < _DISSENT:
            self.ballots = []
            return
        if any(old.probe == probe and old.error < ballot.error for old in self.ballots):
            return
        self.ballots = [*(old for old in self.ballots[1 - _KEPT :] if old.probe != probe), ballot]
        if self.certain:
            self._reconsider()
        else:
            self._elect()

    def _elect(self) -> None:
        ranked = _ranked(self.ballots, favourite=self.placement)
        backing = sum(
            ballot.cost(ranked[0]) < min(_DISSENT, ballot.others / 2) for ballot in self.ballots
        )
        moves = ranked[0] != self.placement
        if len(self.ballots) >= 2 and moves and (backing >= 2 or not self.known):
            self.placement, self.known, self.answers = ranked[0], False, 0
        # On a pan, probes also agree on a wrong shift while their own frames are not at hand.
        self.known |= backing >= _QUORUM and ranked[0] == self.placement == Placement()
        proved = backing >= _QUORUM and all(_beats(self.ballots, ranked[0], r) for r in ranked[1:5])
        if proved:
            self.known, self.certain, self.ballots = True, True, []

    def _reconsider(self) -> None:
        recent = self.ballots[-_QUORUM:]
        leader = _ranked(recent, favourite=self.placement)[0]
        agreed = all(ballot.cost(leader) < _DISSENT for ballot in recent)
        gain = sum(ballot.cost(self.placement) - ballot.cost(leader) for ballot in recent)
        if len(recent) == _QUORUM and agreed and gain >= _OVERRULE:
            self.placement, self.certain, self.ballots = leader, False, recent
            self.since, self.known, self.answers = recent[0].frame, False, 0
            self._elect()


def pinned_placement(found: Placement, pins: Pins) -> Placement:
    if pins.shift_x is not None:
        found = replace(found, shift_x=pins.shift_x)
    if pins.shift_y is not None:
        found = replace(found, shift_y=pins.shift_y)
    if pins.reframed is not None and pins.reframed != (found.field is not None):
        # Unmeasured, reframing is taken to be of top-field-first video.
        found = replace(found, field=1 if pins.reframed else None)
    return found


def _ranked(ballots: list[Ballot], favourite: Placement) -> list[Placement]:
    """Best first. On a pan, many fit alike, and the least shift is the likeliest."""
    totals: dict[Placement, float] = {}
    for ballot in ballots:
        for placement, cost in ballot.costs:
            totals[placement] = totals.get(placement, 0.0) + cost - ballot.others
    bonus = _BONUS + _BONUS_A_BALLOT * len(ballots)
    for placement in totals:
        totals[placement] += 0.002 * (abs(placement.shift_x) + abs(placement.shift_y))
        totals[placement] -= bonus * (placement in (favourite, Placement()))
    return sorted(totals, key=totals.__getitem__)


def _beats(ballots: list[Ballot], leader: Placement, rival: Placement) -> bool:
    leads = [ballot.cost(rival) - ballot.cost(leader) for ballot in ballots]
    spread = max(statistics.stdev(leads), _LEAST_SPREAD)
    return statistics.fmean(leads) * math.sqrt(len(leads)) >= _SIGMAS * spread
