"""Carries out the orders for evidence that reach a receiver's connection."""

from collections.abc import Sequence

from rr_server.clock import Clock
from rr_server.ingest.agent_socket import AgentSocket
from rr_server.models.evidence_order import EvidenceOrder
from rr_server.models.stored_incident import Pair
from rr_server.store.evidence import EvidenceStore
from rr_server.store.records import Record
from rr_server.store.still_relay import ChannelStills
from rrvqm.alignment.reference import Reference
from rrvqm.scoring.evidence_frames import EvidenceFrames, ScoredFrame
from rrvqm.scoring.evidence_pairing import EvidencePairing
from rrvqm.wire.stills import Still

_UNLOCKED_FOR_S = 4.0
"""A receiver with no scored frame this long into a fault is shown as it is. Finding a lock takes
about 3 s, and a pair of the same frame says more."""


class EvidenceCollector:
    """`relay` carries the source's large stills. Its async methods raise StoreError."""

    def __init__(
        self,
        receiver: str,
        store: EvidenceStore,
        relay: ChannelStills,
        socket: AgentSocket,
        clock: Clock,
    ) -> None:
        self._receiver, self._store, self._relay, self._socket = receiver, store, relay, socket
        self._clock = clock

    async def collect(
        self,
        pairing: EvidencePairing,
        reference: Reference,
        record: Record,
        stills: Sequence[Still],
    ) -> None:
        """Call it after each turn, once `record` is up to date. `stills` came in that turn."""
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
            await self._socket.send(request)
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
