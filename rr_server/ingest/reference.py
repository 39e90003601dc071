"""Stores the reference: the recent batches of each source run, and their slices' features.

They are in two streams, so that every batch can be read without its features, which are large and
are fetched only when a receiver needs them.
"""

import math
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from rr_server.fleet.claims import Claim, Fenced
from rr_server.fleet.records import Record, decode_record
from rr_server.redis import keys
from rr_server.redis.client import LUA_NOW, Argument, Script, Store
from rr_server.redis.unreadable import readable
from rr_server.subject import Subject
from rrvqm.errors import WireError
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.codec import encode
from rrvqm.wire.messages import Batch

_SLICES_PER_S = 5
"""A slice is about a fifth of a second. This turns the time to keep into a stream length."""
_BATCHES_PER_READ = 200
"""Bounds one reply when a reader has a whole reference to catch up on."""

# KEYS: the source's state, then the run's spec, batches and slices. ARGV: the fence, the time
# to keep, the most slices, the spec, the batch's number and data, then each slice's index and data.
_APPEND = Script(
    LUA_NOW
    + """
local held = redis.call('HMGET', KEYS[1], 'fence', 'run')
if held[1] ~= ARGV[1] then return {0, held[2]} end
redis.call('HSET', KEYS[1], 'renewed', now)
local keep_ms, max_slices = ARGV[2], ARGV[3]
redis.call('SET', KEYS[2], ARGV[4], 'PX', keep_ms)
-- After a reconnection some entries are sent again. XADD rejects their ids, and pcall ignores that.
for i = 7, #ARGV, 2 do
  redis.pcall('XADD', KEYS[4], 'MAXLEN', max_slices, ARGV[i] .. '-1', 'features', ARGV[i + 1])
end
redis.pcall('XADD', KEYS[3], 'MAXLEN', 2 * max_slices, ARGV[5] .. '-0', 'batch', ARGV[6])
redis.call('PEXPIRE', KEYS[3], keep_ms)
redis.call('PEXPIRE', KEYS[4], keep_ms)
return {1}
"""
)
_READ_RUN = Script(
    LUA_NOW
    + """
local source = redis.call('HMGET', KEYS[1], 'run', 'state', 'renewed')
local batches = {}
for i, entry in ipairs(redis.call('XRANGE', KEYS[2], ARGV[1], '+', 'COUNT', ARGV[2])) do
  batches[i] = entry[2][2]
end
return {source[1], source[2], now - (source[3] or 0), batches}
"""
)

_decode_spec = msgspec.json.Decoder(FeatureSpec).decode


def run_key(channel: str, run: str, part: str) -> str:
    """Returns a key of a source run. `part` is `spec`, `batches` or `slices`."""
    return f"{keys.prefix(Subject(channel))}:run:{run}:{part}"


class RunUpdate(NamedTuple):
    """The next batches of a run, with the current status of the channel's source."""

    latest_run: str | None
    state: str | None
    """The source's state, as it was last stored."""
    quiet_s: float
    """The time since anything was last stored for the source."""
    batches: list[bytes]
    """Encoded wire messages, without their stills and their slices' data."""

    @property
    def has_more(self) -> bool:
        return len(self.batches) == _BATCHES_PER_READ


class ReferenceStore:
    """Writes and reads references, keeping `keep_s` of each. Every method raises StoreError."""

    def __init__(self, store: Store, keep_s: float) -> None:
        self._store = store
        self.clock = store.clock
        self.keep_s = keep_s
        self._keep_ms = round(keep_s * 1000)
        self.max_batches = self._max_slices = math.ceil(keep_s * _SLICES_PER_S)
        """About this many batches cover `keep_s`."""

    async def begin(self, channel: str, run: str, spec: FeatureSpec) -> None:
        """Stores a run's feature spec. Raises WireError if the run already has a different one."""
        key = run_key(channel, run, "spec")
        await self._store.live.call(
            "SET", key, msgspec.json.encode(spec), "NX", "PX", self._keep_ms
        )
        if await self.spec(channel, run) not in (spec, None):
            raise WireError("a source whose format or profile changes must start a new run")

    async def append(self, claim: Claim, run: str, spec: FeatureSpec, batch: Batch) -> None:
        """Adds a batch. Idempotent. Raises Fenced if the source's claim has been lost."""
        channel = claim.subject.channel
        names = [keys.state(claim.subject)]
        names += [run_key(channel, run, part) for part in ("spec", "batches", "slices")]
        # Stills are left out too, since a source may forbid storing them.
        without_features = replace(
            batch, slices=tuple(replace(one, data=b"") for one in batch.slices), stills=()
        )
        arguments: list[Argument] = [claim.fence, self._keep_ms, self._max_slices]
        arguments += (msgspec.json.encode(spec), batch.seq, encode(without_features))
        for one in batch.slices:
            arguments += (one.index, one.data)
        answer = await self._store.features.run(_APPEND, names, *arguments)
        if not answer[0]:
            raise Fenced(answer[1])

    async def spec(self, channel: str, run: str) -> FeatureSpec | None:
        key = run_key(channel, run, "spec")
        return readable(_decode_spec, await self._store.live.call("GET", key), key)

    async def read_run(self, channel: str, run: str, after_seq: int) -> RunUpdate:
        """Reads one page of the run's batches that follow `after_seq`."""
        names = [keys.state(Subject(channel)), run_key(channel, run, "batches")]
        latest, state, quiet_ms, batches = await self._store.live.run(
            _READ_RUN, names, f"{after_seq + 1}-0", _BATCHES_PER_READ
        )
        return RunUpdate(_text(latest), _text(state), quiet_ms / 1000, batches)

    async def source_record(self, channel: str) -> Record | None:
        source = Subject(channel)
        data = await self._store.live.call("HGET", keys.state(source), "record")
        return decode_record(data, source)

    async def features(self, channel: str, run: str, index: int) -> bytes | None:
        key = run_key(channel, run, "slices")
        found = await self._store.features.call("XRANGE", key, f"{index}-1", f"{index}-1")
        return bytes(found[0][1][b"features"]) if found else None


def _text(data: bytes | None) -> str | None:
    return data.decode() if data else None
