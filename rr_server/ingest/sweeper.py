"""Updates the subjects whose agents are not connected: it alerts on silence, and expires them.

While an agent is connected, its connection writes its record. Once it has gone, only the sweeper
does. The index holds the time at which each subject is next due for a visit.
"""

import asyncio
import logging

from rr_server.fleet.claims import Fenced, Writer
from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rr_server.subject import Subject
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_SUBJECTS_AT_ONCE = 100
"""Visited concurrently, so that their Redis commands share round trips."""
_CONNECTED_RECHECK_S = 10.0
"""How often a connected subject is visited, to notice if its server has died."""
_MAX_RECHECK_S = 30.0
"""The longest time between visits to a silent agent, which bounds how late a new rule applies."""
_STOPPED_RECHECK_S = 3600.0
"""An agent that was stopped on purpose can only expire, but the expiry setting may change."""
_MIN_RECHECK_S = 1.0
"""The shortest time between visits, for an agent that has only just gone silent."""
_BACKOFF_DIVISOR = 10
"""The time between visits is the length of the silence over this, so old absences cost little."""


async def sweep(services: Services) -> None:
    """Visits every subject that is due. Any number of servers may sweep at the same time.

    Raises StoreError.
    """
    while True:
        sweep_lease, due = await services.index.lease_due(_SUBJECTS_AT_ONCE)
        visits = await asyncio.gather(*(_visit(services, subject) for subject in due))
        # A subject that is left out becomes due again when the sweep lease runs out.
        if waits_s := {one: s for one, s in zip(due, visits, strict=True) if s is not None}:
            await services.index.reschedule_all(waits_s, sweep_lease)
        if len(due) < _SUBJECTS_AT_ONCE:
            return


async def _visit(services: Services, subject: Subject) -> float | None:
    """Returns the seconds until the subject needs another visit, or None if this one failed."""
    try:
        claim = await services.subjects.claim_idle(subject)
        if claim is None:
            return _CONNECTED_RECHECK_S
        return await _update_offline(services, WriteLease(services, claim))
    except (Fenced, StoreError) as error:
        logger.debug("left %s for later: %s", subject, error)
    except Exception:
        # One subject's data must not keep the others from being rescheduled.
        logger.exception("cannot update %s", subject)
    return None


async def _update_offline(services: Services, lease: WriteLease) -> float:
    """Marks the subject offline, updates its alerts, and erases it if it has expired.

    Returns the seconds until it needs another visit.
    """
    record, now_s = lease.record, services.clock.now_s()
    if lease.claim.record is None and lease.claim.snapshot is not None:
        # The record is damaged, so the time it was last seen is unknown. Treating the subject as
        # expired would delete its alerts, so count its silence from now.
        await lease.recover()
        record.link.seen_s = now_s
    silent_s = now_s - record.link.seen_s
    expires_in_s = services.settings.history.expire_days * 86_400 - silent_s
    if expires_in_s <= 0:
        logger.info("%s has expired", lease.claim.subject)
        await lease.erase()
        return 0.0

    lease.recorder.note_offline(record.link.seen_s)
    if not record.stopped:
        # It could not have connected while no server was within reach.
        since_s = max(record.link.seen_s, services.reachable_since_s)
        lease.recorder.alerts.read_silence(since_s, now_s)
    await lease.release(Writer.SWEEPER)
    if record.stopped:
        return min(expires_in_s, _STOPPED_RECHECK_S)

    rules = services.policies.current.rules
    waits_s = [expires_in_s, _MAX_RECHECK_S, max(silent_s / _BACKOFF_DIVISOR, _MIN_RECHECK_S)]
    for alert in record.alerts.values():
        if alert.metric == "agent_silent" and alert.fired_s is None and alert.rule in rules:
            waits_s.append(max(alert.start_s + rules[alert.rule].for_s - now_s, 0.0))
    return min(waits_s)
