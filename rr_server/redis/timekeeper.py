"""Gives all the servers of one store the same steady time and calendar, also across restarts.

One server, the keeper, stores its steady time, and makes the calendar follow its own wall clock.
Another server adds the time that has passed since. On the keeper's machine it measures that by the
monotonic clock, and elsewhere by Redis's.
"""

import logging
import secrets
import time
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from rr_server.clock import Stretch
from rr_server.redis.client import REPLACE, Script, Store
from rr_server.redis.unreadable import readable

logger = logging.getLogger(__name__)

CLOCK_KEY = "rrvqm:{_clock}:kept"
SYNC_S = 1.0
"""How often each server compares its clock with the keeper's."""
_KEEPER_GONE_S = 4.0
"""Another server takes over from a keeper that has not written for this long."""
_MAX_ERROR_S = 0.25
"""A comparison of clocks through a busy server can be this far out."""
_MAX_CORRECTION_S = 0.0005
"""A running server moves its clock by at most this at a time. That keeps up with the drift between
two machines, and a step of Redis's clock moves nothing."""

_READ = Script("return {redis.call('TIME'), redis.call('GET', KEYS[1])}")


class _Kept(Struct):
    keeper: str
    steady_s: float
    redis_s: float
    monotonic_s: float
    """Those two clocks at `steady_s`."""
    boot: str
    calendar: list[Stretch]


_decode = msgspec.json.Decoder(_Kept).decode


def _boot_id() -> str:
    """Names this machine's monotonic clock, which begins at each boot. Only Linux has a name."""
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return secrets.token_hex(8)


class Timekeeper:
    def __init__(self, store: Store, boot: str | None = None) -> None:
        self._boot = boot or _boot_id()
        self._commands, self._clock = store.live, store.clock
        self._name = secrets.token_hex(8)
        self._kept_s: float | None = None
        """The newest steady time that was found stored. None before the first comparison."""

    async def sync(self) -> None:
        """Follows the keeper, or does its work. Raises StoreError."""
        clock, asked_s = self._clock, time.monotonic()
        (seconds, microseconds), data = await self._commands.run(_READ, [CLOCK_KEY])
        redis_s, monotonic_s = (
            int(seconds) + int(microseconds) / 1e6,
            (asked_s + time.monotonic()) / 2,
        )
        own_s = clock.at(monotonic_s)
        kept = readable(_decode, data, CLOCK_KEY)
        if kept is not None and kept.keeper != self._name:
            is_same_boot = kept.boot == self._boot
            passed_s = monotonic_s - kept.monotonic_s if is_same_boot else redis_s - kept.redis_s
            own_s += self._follow(kept, own_s, passed_s)
            if own_s < kept.steady_s + _KEEPER_GONE_S:
                return
        self._kept_s = own_s
        if step_s := clock.calendar.follow(clock.now_s(), time.time()):
            logger.warning("this machine's clock was stepped by %+.1f s; dates follow it", step_s)
        mine = _Kept(self._name, own_s, redis_s, monotonic_s, self._boot, clock.calendar.stretches)
        await self._commands.run(REPLACE, [CLOCK_KEY], data or "", msgspec.json.encode(mine))

    def _follow(self, kept: _Kept, own_s: float, passed_s: float) -> float:
        """Returns by how much the clock was moved."""
        error_s = kept.steady_s + max(passed_s, 0.0) - own_s
        is_far_at_start = self._kept_s is None and abs(error_s) > _MAX_ERROR_S
        # A suspended machine's clock has stood still while the keeper's ran.
        has_stood_still = kept.steady_s > own_s + _MAX_ERROR_S
        if not (is_far_at_start or has_stood_still):
            error_s = min(max(error_s, -_MAX_CORRECTION_S), _MAX_CORRECTION_S)
        self._clock.advance(error_s)
        # A failover can bring back an older calendar than this server has.
        if self._kept_s is None or kept.steady_s > self._kept_s:
            self._kept_s, self._clock.calendar.stretches = kept.steady_s, kept.calendar
        return error_s
