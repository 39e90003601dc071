"""Makes the shared journals' open events and alerts agree with each subject's own.

On a cluster the two are on different nodes, and a failover can lose the last writes of either. An
alert would then be listed as firing for ever, or not listed at all.
"""

import asyncio
from collections import defaultdict

from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.journal import KINDS, Journals, partition_keys
from rr_server.subject import Subject

_SUBJECTS_AT_ONCE = 200
"""Checked concurrently, so that their Redis commands share round trips."""


async def reconcile(store: Store, journals: Journals) -> None:
    """Corrects the shared journals from the subjects' own. Raises StoreError.

    It is safe to run while the subjects are being written.
    """
    for kind in KINDS:
        listed: dict[Subject, set[bytes]] = defaultdict(set)
        async for entry in journals.read(kind, only=["open"]):
            listed[entry.subject].add(entry.identity + entry.document)
        names = await store.queries.call("ZRANGE", keys.DUE, 0, -1)
        subjects = list({*listed, *(Subject.parse(name.decode()) for name in names)})
        for at in range(0, len(subjects), _SUBJECTS_AT_ONCE):
            chunk = subjects[at : at + _SUBJECTS_AT_ONCE]
            await asyncio.gather(*(_reconcile(store, kind, one, listed[one]) for one in chunk))


async def _reconcile(store: Store, kind: str, subject: Subject, listed: set[bytes]) -> None:
    """Corrects one subject's entries. `listed` holds those that the shared journal has as open.

    `listed` must be read before the subject's own journal. A writer updates them in the opposite
    order, so the subject's own is then never the older of the two.
    """
    call = store.queries.call
    own_open, *own_ended = partition_keys(keys.prefix(subject), kind)
    shared_open, *shared_ended = partition_keys(keys.INDEX, kind)
    own = set(await call("ZRANGE", own_open, 0, -1))
    for member in listed - own:
        identity = b"|".join(member.split(b"|", 3)[:3]) + b"|"
        bounds = (b"[" + identity, b"(" + identity + b"\xff")
        for source, target in zip(own_ended, shared_ended, strict=True):
            for ended in await call("ZRANGE", source, *bounds, "BYLEX"):
                await call("ZADD", target, 0, ended)
        await call("ZREM", shared_open, member)
    for member in own - listed:
        await call("ZADD", shared_open, 0, member)
        # The writer may have ended the entry since it was read, and found nothing here to remove.
        if await call("ZSCORE", own_open, member) is None:
            await call("ZREM", shared_open, member)
