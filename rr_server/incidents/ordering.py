"""Chooses an incident's witnesses, orders their pictures, and notes the pairs that have come."""

import secrets
from itertools import islice

from rr_server.incidents import witnesses
from rr_server.incidents.channel_view import ChannelView
from rr_server.incidents.grouping import Group
from rr_server.models.stored_incident import SOURCE, Witness
from rr_server.services import Services
from rr_server.store.stills import why_not_kept

_MAX_CANDIDATES = 20
"""A round looks at this many receivers for one that keeps stills. Each costs a read."""
_MAX_ORDERS = 120
"""A pair is ordered in this many rounds, which take about a minute. A receiver that has no picture
of that time never answers."""
_WAITING = "so many incidents began together that it has not had its turn"


class EvidenceOrdering:
    def __init__(self, services: Services) -> None:
        self._services = services
        self._limit = witnesses.WitnessLimit()

    async def attend(self, group: Group, view: ChannelView, is_review: bool, now_s: float) -> bool:
        """Returns True if the incident has changed. Raises StoreError."""
        services, incident = self._services, group.incident
        before = [one.id for one in incident.witnesses], incident.no_evidence
        is_waiting = is_review and incident.end_s is None and incident.no_evidence == _WAITING
        if group.changed or (is_waiting and self._limit.has_room(incident.channel, True, now_s)):
            await self._choose(group, view, now_s)
        if group.changed:
            witnesses.forget_relapses(group)
        has_changed = before != ([one.id for one in incident.witnesses], incident.no_evidence)

        wanted = []
        for order in list(witnesses.orders(group, services.settings.scoring.window_s, now_s)):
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
        witnesses.trim(group)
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
        for name in islice(witnesses.candidates(group, others), _MAX_CANDIDATES):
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
        witnesses.trim(group)
        if incident.witnesses:
            incident.no_evidence = ""
