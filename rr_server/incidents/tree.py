"""Follows `--upstream` from a receiver to the source."""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

from rr_server.models.stored_incident import SOURCE
from rr_server.store.records import Record

MAX_DEPTH = 16
"""The most receivers above one. Real chains have about four, and each costs a read."""

_FALLBACK = "so this receiver counts as fed by the source"


class Path(NamedTuple):
    points: tuple[str, ...]
    """The points above a receiver, nearest first. The last is the source."""
    problem: str | None = None
    """Why the receiver's own `--upstream` cannot be followed."""


async def path_of(
    receiver: str, upstream: str | None, read: Callable[[str], Awaitable[Record | None]]
) -> Path:
    """`read` returns the record of another receiver of the channel.

    A receiver whose upstream is unknown, or leads back to it, is placed under the source.
    """
    chain = [receiver]
    while upstream is not None and upstream not in chain:
        if (record := await read(upstream)) is None:
            if len(chain) == 1:
                problem = f"--upstream {upstream} names no receiver of this channel"
                return Path((SOURCE,), f"{problem}, {_FALLBACK}")
            break
        if len(chain) > MAX_DEPTH:
            problem = f"--upstream {chain[1]} makes a chain of over {MAX_DEPTH} receivers"
            return Path((SOURCE,), f"{problem}, {_FALLBACK}")
        chain.append(upstream)
        upstream = record.upstream
    if upstream == receiver:
        loop = " -> ".join([*chain, receiver])
        return Path((SOURCE,), f"--upstream makes a loop ({loop}), {_FALLBACK}")
    if upstream in chain:
        # The chain runs into a loop further up, whose receivers each hang from the source.
        del chain[chain.index(upstream) + 1 :]
    return Path((*chain[1:], SOURCE))
