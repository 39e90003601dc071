"""Makes the shared lists of open events and alerts agree with each subject's own.

On a cluster they are on different nodes, and a failover can take the last writes from either. An
alert would then be listed as firing for ever, or not at all.
"""

import asyncio
from collections import defaultdict

from rr_server.store import keys
from rr_server.store.client import Store
from rr_server.store.journal import KINDS, Journals, partition_keys
from rr_server.subject import Subject

_SUBJECTS_AT_ONCE = 200
"""Subjects in one round trip."""


async def reconcile(store: Store, journals: Journals) -> None:
    """A subject's own list is taken as right. Safe beside its writer. Raises StoreError."""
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
    """`listed` was read first, and a writer changes the shared list last."""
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
        # Its writer may have ended it meanwhile, before it was there to be removed.
        if await call("ZSCORE", own_open, member) is None:
            await call("ZREM", shared_open, member)
