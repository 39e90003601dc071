"""Both ends of an order for evidence.

The correlator chooses an incident's witnesses and orders their pictures. Each witness's connection,
which may be on another server, makes the pairs and stores them.
"""

import secrets
from collections.abc import Awaitable, Callable, Sequence
from itertools import islice

from rr_server.alerting import evidence
from rr_server.alerting.channel_view import ChannelView
from rr_server.alerting.evidence import EvidenceOrder
from rr_server.alerting.incident_store import EvidenceStore
from rr_server.alerting.incidents import Group, Pair, Witness
from rr_server.alerting.origin import SOURCE
from rr_server.clock import Clock
from rr_server.fleet.records import Record
from rr_server.services import Services
from rr_server.stills import ChannelStills, why_not_kept
from rrvqm.alignment.reference import Reference
from rrvqm.stills.evidence import EvidenceFrames, EvidencePairing, ScoredFrame
from rrvqm.wire.stills import Still, StillRequest

_MAX_CANDIDATES = 20
"""A round looks at this many receivers for one that keeps stills. Each costs a read."""
_MAX_ORDERS = 120
"""A pair is ordered in this many rounds, which take about a minute. A receiver that has no picture
of that time never answers."""
_WAITING = "so many incidents began together that it has not had its turn"
_UNLOCKED_FOR_S = 4.0
"""A receiver with no scored frame this long into a fault is shown as it is. Finding a lock takes
about 3 s, and a pair of the same frame says more."""


class EvidenceOrdering:
    """Chooses witnesses, orders their pictures, and notes the pairs that have come."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._limit = evidence.WitnessLimit()

    async def attend(self, group: Group, view: ChannelView, is_review: bool, now_s: float) -> bool:
        """Returns True if the incident has changed. Raises StoreError."""
        services, incident = self._services, group.incident
        before = [one.id for one in incident.witnesses], incident.no_evidence
        is_waiting = is_review and incident.end_s is None and incident.no_evidence == _WAITING
        if group.changed or (is_waiting and self._limit.has_room(incident.channel, True, now_s)):
            await self._choose(group, view, now_s)
        if group.changed:
            evidence.forget_relapses(group)
        has_changed = before != ([one.id for one in incident.witnesses], incident.no_evidence)

        wanted = []
        for order in list(evidence.orders(group, services.settings.scoring.window_s, now_s)):
            if group.orders[order.name] >= _MAX_ORDERS:
                continue
            group.orders[order.name] += 1
            if pair := await services.evidence.pair(order.name):
                witness = next(one for one in incident.witnesses if one.id == order.witness)
                witness.pairs[order.moment], has_changed = pair, True
            else:
                wanted.append(order)
        if wanted:
            await services.still_relay.order(incident.channel, wanted)
        return has_changed

    async def _choose(self, group: Group, view: ChannelView, now_s: float) -> None:
        incident = group.incident
        evidence.trim(group)
        if not self._services.evidence.max_pairs:
            incident.no_evidence = "the server keeps no evidence, since evidence_mb is 0"
            return
        source = await view.record(SOURCE)
        if problem := why_not_kept("keep", source.stills if source else None):
            incident.no_evidence = problem
            return
        incident.no_evidence = "the channel has no receiver"
        # A fault of the source raises no alerts at its receivers, but any of them shows it.
        others = [] if incident.receivers else await view.receivers(_MAX_CANDIDATES)
        for name in islice(evidence.candidates(group, others), _MAX_CANDIDATES):
            record = await view.record(name)
            if record is None or not record.link.connected:
                incident.no_evidence = f"the agent of {name} is not connected"
            elif problem := why_not_kept(record.stills, "keep"):
                incident.no_evidence = f"at {name}, {problem}"
            elif self._limit.admit(incident.channel, not incident.witnesses, now_s):
                incident.witnesses.append(Witness(secrets.token_hex(8), name, now_s))
            else:
                incident.no_evidence = _WAITING
                break
        evidence.trim(group)
        if incident.witnesses:
            incident.no_evidence = ""


class EvidenceCollector:
    """Carries out the orders that reach a receiver's connection.

    `relay` carries the source's large stills, and `send` asks the receiver's agent for its own.
    """

    def __init__(
        self,
        receiver: str,
        store: EvidenceStore,
        relay: ChannelStills,
        send: Callable[[StillRequest], Awaitable[None]],
        clock: Clock,
    ) -> None:
        self._receiver, self._store, self._relay = receiver, store, relay
        self._send, self._clock = send, clock

    async def collect(
        self,
        pairing: EvidencePairing,
        reference: Reference,
        record: Record,
        stills: Sequence[Still],
    ) -> None:
        """Call it after each turn, once `record` is up to date. `stills` came in that turn.

        Raises StoreError.
        """
        orders = self._relay.take_orders(self._receiver)
        if not (orders or pairing.is_waiting):
            return
        now_s, run = self._clock.now_s(), reference.run
        for order in orders:
            if order.name not in pairing and await self._store.pair(order.name) is None:
                if frame := _scored_frame(order, pairing.frames, now_s):
                    pairing.want(order.name, frame, now_s)
                elif _is_unlocked(order, record, now_s) and (
                    frame := pairing.frames.expected(reference, record.delay_s, now_s)
                ):
                    pairing.want(order.name, frame, now_s, aligned=False)
        pairing.add_received(one for one in stills if one.large)
        pairing.add_source(self._relay.since(run, 0))
        for name, frame, aligned, source, own in pairing.take_pairs(now_s):
            pair = Pair(
                self._clock.calendar.unix_s(frame.seen_s), frame.frame, aligned, frame.damage, now_s
            )
            await self._store.put(name, pair, source, own)
        request, frames = pairing.take_requests(now_s)
        if request is not None:
            await self._send(request)
        await self._relay.ask(run, frames)


def _scored_frame(order: EvidenceOrder, frames: EvidenceFrames, now_s: float) -> ScoredFrame | None:
    """None if there is no such frame, or not yet. The order is repeated."""
    if preferred := frames.get(order.frame):
        return preferred
    if order.phase == "before":
        return frames.before(order.healthy_until_s, order.start_s, now_s)
    if order.phase == "during":
        return frames.worst(order.damaged_from_s, order.end_s, now_s)
    return None if order.end_s is None else frames.after(order.end_s, now_s)


def _is_unlocked(order: EvidenceOrder, record: Record, now_s: float) -> bool:
    lasts_s = now_s - record.delay_s - order.start_s
    is_going_on = order.phase == "during" and order.end_s is None
    return is_going_on and lasts_s > _UNLOCKED_FOR_S and record.state in ("aligning", "mismatch")
