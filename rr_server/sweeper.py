"""Looks after subjects that no socket owns: silent agents, their alerts, and expiry."""

import asyncio
import logging
import time

from rr_server.ingest.write_lease import WriteLease
from rr_server.services import Services
from rr_server.store.subjects import Fenced, Writer
from rr_server.subject import Subject
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_SUBJECTS_AT_ONCE = 100
_CONNECTED_RECHECK_S = 10.0
_MAX_RECHECK_S = 30.0
_STOPPED_RECHECK_S = 3600.0
"""Nothing but expiry can happen to it, but the setting for that may change."""


async def sweep(services: Services) -> None:
    """Visits all that is due. Any number of servers may do so at once. Raises StoreError."""
    while True:
        sweep_lease, due = await services.index.lease_due(_SUBJECTS_AT_ONCE)
        await asyncio.gather(*(_visit(services, subject, sweep_lease) for subject in due))
        if len(due) < _SUBJECTS_AT_ONCE:
            return


async def _visit(services: Services, subject: Subject, sweep_lease: int) -> None:
    try:
        claim = await services.subjects.claim_idle(subject)
        again_s = _CONNECTED_RECHECK_S
        if claim is not None:
            again_s = await _update_offline(services, WriteLease(services, claim))
        await services.index.reschedule(subject, again_s, sweep_lease)
    except (Fenced, StoreError) as error:
        # It is due again when the lease ends.
        logger.debug("left %s for later: %s", subject, error)


async def _update_offline(services: Services, lease: WriteLease) -> float:
    """Returns how soon the subject needs another visit."""
    record, now_s = lease.record, time.time()
    if lease.claim.record is None and lease.claim.snapshot is not None:
        # Its record is damaged. That must not pass for expiry, which would take its alerts along.
        await lease.recover()
        record.link.seen_s = now_s
    silent_s = now_s - record.link.seen_s
    expires_in_s = services.settings.history.expire_days * 86_400 - silent_s
    if expires_in_s <= 0:
        logger.info("%s has expired", lease.claim.subject)
        await lease.erase()
        return 0.0

    record.link.connected, record.link.kbps = False, 0.0
    lease.recorder.set_state("offline", record.link.seen_s)
    if record.stopped:
        lease.recorder.close("stopped", record.link.seen_s)
    else:
        lease.recorder.note_disconnected(services.reachable_since_s, now_s)
    await lease.release(Writer.SWEEPER)
    if record.stopped:
        return min(expires_in_s, _STOPPED_RECHECK_S)

    rules = services.policies.current.rules
    waits_s = [expires_in_s, _MAX_RECHECK_S, max(silent_s / 10, 1.0)]
    for alert in record.alerts.values():
        if alert.metric == "agent_silent" and alert.fired_s is None and alert.rule in rules:
            waits_s.append(max(alert.start_s + rules[alert.rule].for_s - now_s, 0.0))
    return min(waits_s)
