"""Decides whose pictures an incident keeps, and which of them are still to be asked for."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import get_args

from msgspec import Struct

from rr_server.alerting.incidents import Group, Witness
from rr_server.alerting.origin import QUALITY_METRICS, SOURCE, TOGETHER_S, Member
from rr_server.alerting.rules import MEASURES
from rrvqm.documents import Phase
from rrvqm.wire.fields import Count, Name, Seconds

MAX_WITNESSES = 3
"""The origin and two more. A thousand receivers that fail together show the same thing."""
_MAX_DURING = 3
"""A fault that later worsens, or changes its kind, is shown again, up to this many times in all."""
_WITNESSES_A_MINUTE, _IN_ONE_CHANNEL = 60, 9
"""How many witnesses are chosen in a minute, in all and in one channel. The first bounds the writes
to Redis, and the second what one source is asked to send."""
_MINUTE_S = 60.0
_PICTURELESS = ("signal_lost", "agent_silent")
"""Any picture that comes while such an alert is firing is from after its fault."""
_EVENT_MARGIN_S = 0.4
"""A frame this near an event's start, which is two slices, may lie on either side of it."""
_WAIT_FOR_FIRST_S = 4.0
"""A receiver below the origin waits this long for the origin's pictures, to show the same frames.
The source then also sends each frame only once."""


class EvidenceOrder(Struct, frozen=True):
    """Asks for one pair of pictures. It is repeated until the pair is stored.

    Its times are source times, as in `origin`.
    """

    receiver: Name
    witness: Name
    moment: Name
    """A phase, with a number if it is not the first of that phase."""
    healthy_until_s: Seconds
    """Frames from before this time cannot have caused the alert."""
    start_s: Seconds
    damaged_from_s: Seconds
    """The frames from this time on can show the fault."""
    end_s: Seconds | None = None
    frame: Count | None = None
    """The source frame to prefer, because the point above is shown at that frame."""

    @property
    def phase(self) -> Phase:
        return phase_of(self.moment)

    @property
    def name(self) -> str:
        return pair_name(self.witness, self.moment)


def phase_of(moment: str) -> Phase:
    return next((phase for phase in get_args(Phase) if moment.startswith(phase)), "during")


def pair_name(witness: str, moment: str) -> str:
    """Names a pair of pictures in the store and in the API's paths."""
    return f"{witness}-{moment}"


class WitnessLimit:
    """Bounds how fast witnesses are chosen. An incident that gets none asks again later."""

    def __init__(self) -> None:
        self._chosen: deque[tuple[float, str]] = deque()

    def admit(self, channel: str, is_first: bool, now_s: float) -> bool:
        if has_room := self.has_room(channel, is_first, now_s):
            self._chosen.append((now_s, channel))
        return has_room

    def has_room(self, channel: str, is_first: bool, now_s: float) -> bool:
        """The last third of each limit is left to incidents that have no witness yet."""
        while self._chosen and self._chosen[0][0] <= now_s - _MINUTE_S:
            self._chosen.popleft()
        share = 1 if is_first else 2 / 3
        own = sum(name == channel for _, name in self._chosen)
        return len(self._chosen) < share * _WITNESSES_A_MINUTE and own < share * _IN_ONE_CHANNEL


def trim(group: Group) -> None:
    """Puts the origin's witness first, and drops the extra ones that a merger has brought."""
    incident, kept = group.incident, dict[str, Witness]()
    origin = incident.findings.origin
    for one in sorted(
        incident.witnesses, key=lambda one: (one.receiver != origin, -len(one.pairs))
    ):
        kept.setdefault(one.receiver, one)
    incident.witnesses = list(kept.values())[:MAX_WITNESSES]


def candidates(group: Group, others: Sequence[str]) -> Iterator[str]:
    """The receivers that could become witnesses, best first, until there are enough.

    Of `others`, which have no alert, one is enough.
    """
    incident = group.incident
    alerting = (one.point for one in group.ordered())
    for point in dict.fromkeys((incident.findings.origin, *alerting, *others)):
        chosen = [one.receiver for one in incident.witnesses]
        if len(chosen) >= (1 if others else MAX_WITNESSES) and point != incident.findings.origin:
            return
        if point != SOURCE and point not in chosen:
            yield point


def forget_relapses(group: Group) -> None:
    """Drops a pair from after the fault if the fault is back, so that another will be ordered."""
    for witness in group.incident.witnesses:
        if _after(witness) in witness.pairs and _end_s(_shown_by(witness, group)) is None:
            del witness.pairs[_after(witness)]
            witness.relapses += 1


def orders(group: Group, window_s: float, now_s: float) -> Iterator[EvidenceOrder]:
    """An order for each pair that is missing. `window_s` is the length of a score."""
    for witness in group.incident.witnesses:
        leader, members = group.incident.witnesses[0], _shown_by(witness, group)
        is_below = witness is not leader and members[0].origin != members[0].point
        for moment, member in _moments(witness, members):
            leading = leader.pairs.get(moment) if is_below else None
            waits = is_below and now_s < witness.chosen_s + _WAIT_FOR_FIRST_S and leading is None
            if moment not in witness.pairs and not waits:
                yield EvidenceOrder(
                    witness.receiver,
                    witness.id,
                    moment,
                    _healthy_until_s(member, window_s),
                    member.onset_s,
                    _damaged_from_s(member, window_s),
                    _end_s(members),
                    leading.source_frame if leading and leading.aligned else None,
                )


def _shown_by(witness: Witness, group: Group) -> list[Member]:
    """The witness's own alerts, or all if it has none, in order of onset."""
    own = [one for one in group.members.values() if one.point == witness.receiver]
    return sorted(own or group.members.values(), key=lambda one: one.onset_s)


def _end_s(members: Sequence[Member]) -> float | None:
    ends = [one.source_end_s for one in members]
    return None if None in ends else max(filter(None, ends))


def _after(witness: Witness) -> str:
    return f"after{witness.relapses or ''}"


def _moments(witness: Witness, members: Sequence[Member]) -> Iterator[tuple[str, Member]]:
    """The pairs to keep, most wanted first, each with the alert that dates it."""
    shown: list[Member] = []
    for member in members:
        is_new = all(_looks(member) != _looks(one) for one in shown)
        is_later = not shown or member.onset_s > shown[-1].onset_s + TOGETHER_S
        if is_new and is_later and member.metric not in _PICTURELESS and len(shown) < _MAX_DURING:
            shown.append(member)
            yield f"during{len(shown) if len(shown) > 1 else ''}", member
    yield "before", members[0]
    recovered = any(one.document.reason == "recovered" for one in members)
    if recovered and _end_s(members) is not None:
        yield _after(witness), members[0]


def _looks(member: Member) -> tuple[str, str]:
    return member.metric, member.document.severity


def _healthy_until_s(member: Member, window_s: float) -> float:
    """A score crosses a threshold up to a window after its fault began, but an event is dated."""
    return member.onset_s - (window_s if member.metric in MEASURES else _EVENT_MARGIN_S)


def _damaged_from_s(member: Member, window_s: float) -> float:
    is_damage = member.metric in QUALITY_METRICS
    return member.onset_s + (-window_s if is_damage else _EVENT_MARGIN_S)
