"""Looks after subjects that no socket owns: silent agents, their alerts, and expiry."""

import asyncio
import logging
import time

from rr_server.ingest.tenure import Tenure
from rr_server.services import Services
from rr_server.store.subjects import Fenced, Writer
from rr_server.subject import Subject
from rrvqm.errors import StoreError

logger = logging.getLogger(__name__)

_AT_ONCE = 100
_CONNECTED_S = 10.0
_SLOWEST_S = 30.0
_STOPPED_S = 3600.0
"""Nothing but expiry can happen to it, but the setting for that may change."""


async def sweep(services: Services) -> None:
    """Visits all that is due. Any number of servers may do so at once. Raises StoreError."""
    while True:
        lease, due = await services.index.lease_due(_AT_ONCE)
        await asyncio.gather(*(_visit(services, subject, lease) for subject in due))
        if len(due) < _AT_ONCE:
            return


async def _visit(services: Services, subject: Subject, lease: int) -> None:
    try:
        holding = await services.subjects.seize(subject)
        again_s = _CONNECTED_S
        if holding is not None:
            again_s = await _tend(services, Tenure(services, holding))
        await services.index.reschedule(subject, again_s, lease)
    except (Fenced, StoreError) as error:
        # It is due again when the lease ends.
        logger.debug("left %s for later: %s", subject, error)


async def _tend(services: Services, tenure: Tenure) -> float:
    """Returns how soon the subject needs another visit."""
    record, now_s = tenure.record, time.time()
    if tenure.holding.record is None and tenure.holding.snapshot is not None:
        # Its record is damaged. That must not pass for expiry, which would take its alerts along.
        await tenure.recover()
        record.link.seen_s = now_s
    away_s = now_s - record.link.seen_s
    expires_in_s = services.settings.history.expire_days * 86_400 - away_s
    if expires_in_s <= 0:
        logger.info("%s has expired", tenure.holding.subject)
        await tenure.erase()
        return 0.0

    record.link.connected, record.link.kbps = False, 0.0
    tenure.ledger.set_state("offline", record.link.seen_s)
    if record.stopped:
        tenure.ledger.close("stopped", record.link.seen_s)
    else:
        tenure.ledger.read_silence(services.reachable_since_s, now_s)
    await tenure.release(Writer.SWEEPER)
    if record.stopped:
        return min(expires_in_s, _STOPPED_S)

    rules = services.policies.current.rules
    waits_s = [expires_in_s, _SLOWEST_S, max(away_s / 10, 1.0)]
    for alert in record.alerts.values():
        if alert.metric == "agent_silent" and alert.fired_s is None and alert.rule in rules:
            waits_s.append(max(alert.start_s + rules[alert.rule].for_s - now_s, 0.0))
    return min(waits_s)
