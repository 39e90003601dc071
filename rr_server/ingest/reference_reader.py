"""A channel's reference, read from Redis once for all of its receivers in this process."""

import asyncio
import logging
import math
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Awaitable, Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import takewhile
from typing import Any, TypeVar, cast

from msgspec.structs import replace

from rr_server.alerting.readings import RECOVERY_GRACE_S, SourceStatus
from rr_server.fleet.records import Record
from rr_server.ingest.reference import ReferenceStore, RunUpdate
from rr_server.redis.unreadable import readable
from rrvqm.alignment.reference import Reference
from rrvqm.errors import WireError
from rrvqm.model.codec import SliceCodec, SliceFeatures
from rrvqm.model.spec import FeatureSpec
from rrvqm.wire.codec import decode_from_agent, encode
from rrvqm.wire.messages import Batch
from rrvqm.wire.report import MAX_RELAYED_BATCHES, Fetch, Relay, RelayedRun
from rrvqm.wire.stills import StillsMode

logger = logging.getLogger(__name__)

_SHARED_REFRESH_S = 0.08
"""Receivers that ask within this time share one read. It is less than half a slice, so the
reference is never much out of date."""
_SOURCE_MISSING_S = 1.5
"""A source with no video for this long counts as missing. It is less than an agent takes to report
a lost signal, so the source is known to be missing before its receivers report that."""
_UNUSED_RUN_S = 10.0
"""An earlier source run is dropped from memory once no receiver has asked for it for this long."""
_MAX_RELAYED_BATCH_BYTES = 1 << 20
"""A larger batch is not relayed. One with the most signatures and probes has half of this."""

_Slice = TypeVar("_Slice", SliceFeatures, bytes)
"""A slice is decoded for the server's own sessions, and relayed to the others as it is."""
Loader = Callable[[], Awaitable[_Slice | None]]


class SliceCache:
    """Lets all of a channel's receivers share one read and decode of each slice.

    It keeps the most recently used, up to `max_bytes`, and none that is unused for `keep_s`.
    """

    def __init__(self, max_bytes: int, keep_s: float) -> None:
        self._max_bytes = max_bytes
        self._keep_s = keep_s
        self._slices: OrderedDict[Hashable, tuple[Any, float]] = OrderedDict()
        self._loading: dict[Hashable, asyncio.Task[Any]] = {}
        self.nbytes = 0

    async def get(self, key: Hashable, load: Loader[_Slice]) -> _Slice | None:
        """Returns the cached slice, or loads it once however many callers are waiting.

        If `load` returns None, that is not cached, because the slice may still arrive.
        """
        if key in self._slices:
            features, _ = self._slices.pop(key)
            self._slices[key] = (features, time.monotonic())
            return cast(_Slice, features)
        if key not in self._loading:
            self._loading[key] = asyncio.create_task(self._load(key, load))
        return cast("_Slice | None", await asyncio.shield(self._loading[key]))

    async def _load(self, key: Hashable, load: Loader[_Slice]) -> _Slice | None:
        try:
            features = await load()
        finally:
            del self._loading[key]
        if features is not None:
            now_s = time.monotonic()
            self._slices[key] = (features, now_s)
            self.nbytes += _size(features)
            self._trim(now_s)
        return features

    def _trim(self, now_s: float) -> None:
        while self._slices:
            oldest, used_s = next(iter(self._slices.values()))
            if self.nbytes <= self._max_bytes and used_s >= now_s - self._keep_s:
                return
            self._slices.popitem(last=False)
            self.nbytes -= _size(oldest)


def _size(kept: SliceFeatures | bytes) -> int:
    return len(kept) if isinstance(kept, bytes) else kept.nbytes


@dataclass
class _RunState:
    """What has been read so far of one source run."""

    spec: FeatureSpec
    codec: SliceCodec
    seq: int = 0
    sad: float | None = None
    video_s: float = -math.inf
    """When the last batch with frames in it was made."""
    stalled_s: float = 0.0
    """How long the source had been without video when it made its last batch."""
    read_s: float = 0.0
    """When its last batch was read, by the server's monotonic clock."""
    gap_s: float = -math.inf
    """When its video was last missing, by the server's clock. The start of a run counts as a
    gap."""
    batches: deque[tuple[int, bytes]] = field(default_factory=deque)
    """The recent ones, each with its number, and encoded as they are relayed."""


class ReferenceReader:
    """Keeps one channel's reference, and the status of its source, up to date in memory.

    Its async methods raise StoreError.
    """

    def __init__(self, channel: str, store: ReferenceStore, cache: SliceCache) -> None:
        self._channel = channel
        self._store = store
        self._cache = cache
        self._known: dict[str, _RunState] = {}
        self._wanted_s: dict[str, float] = {}
        self._refreshed_s = -math.inf
        self._refreshing: asyncio.Task[None] | None = None
        self.runs: dict[str, Reference] = {}
        self.latest: str | None = None
        self.source = SourceStatus()
        self.source_stills: StillsMode = "off"
        """What the source allows. With no source, nobody has allowed anything."""
        self._recorded_run: str | None = None
        """The run that the source's record was of, when it was last read."""

    async def refresh(self, also: str | None) -> None:
        """Brings `runs`, `latest`, `source` and `source_stills` up to date.

        `runs` then holds the source's latest run and the run named `also`, if Redis has them.
        """
        asked_s = time.monotonic()
        oldest_s = asked_s - _SHARED_REFRESH_S
        if also is not None:
            if also not in self._wanted_s and also not in self.runs:
                oldest_s = asked_s
            self._wanted_s[also] = asked_s
        while self._refreshed_s < oldest_s:
            if self._refreshing is None or self._refreshing.done():
                self._refreshing = asyncio.create_task(self._refresh())
            # The task is shared, so it must survive the cancellation of any one receiver.
            await asyncio.shield(self._refreshing)

    async def features(
        self, needs: Sequence[tuple[str, int]]
    ) -> dict[tuple[str, int], SliceFeatures]:
        """Returns the features of each (run, slice index), except missing or damaged slices."""
        found = {}
        for run, index in needs:
            if run in self._known:
                load = partial(self._load_slice, run, index, self._known[run].codec)
                features = await self._cache.get((self._channel, run, index), load)
                if features is not None:
                    found[run, index] = features
        return found

    async def payload(self, run: str, index: int) -> bytes | None:
        """Returns a slice's features as its source sent them, or None if there are none."""
        if run not in self._known:
            return None
        load = partial(self._store.features, self._channel, run, index)
        return await self._cache.get((self._channel, run, index, bytes), load)

    def batches_after(self, run: str, seq: int) -> list[bytes]:
        """Returns the later batches of one of `runs`, encoded for a receiver that scores itself."""
        newer = takewhile(lambda batch: batch[0] > seq, reversed(self._known[run].batches))
        return [data for _, data in newer][::-1]

    def describe(self, run: str) -> tuple[FeatureSpec | None, float | None]:
        """Returns a run's feature spec and its latest motion (SAD). Each is None if unknown."""
        known = self._known.get(run)
        return (known.spec, known.sad) if known else (None, None)

    async def _refresh(self) -> None:
        started_s = time.monotonic()
        update = await self._catch_up(self.latest or "")
        self._wanted_s = {
            r: at for r, at in self._wanted_s.items() if at > started_s - _UNUSED_RUN_S
        }
        wanted = {*self._wanted_s, *filter(None, [update.latest_run])}
        for run in wanted - {self.latest}:
            if run in self._known or await self._open(run):
                await self._catch_up(run)
        self.latest = update.latest_run if update.latest_run in self.runs else None
        for run in self._known.keys() - wanted - self._wanted_s.keys():
            del self._known[run]
            self.runs.pop(run, None)
        await self._read_source(update)
        self._refreshed_s = started_s

    async def _read_source(self, update: RunUpdate) -> None:
        """Brings `source` and `source_stills` up to date."""
        if update.latest_run is None:
            self.source, self.source_stills, self._recorded_run = SourceStatus(), "off", None
            return
        known, now_s = self._known.get(update.latest_run), self._store.clock.now_s()
        missed_s = update.quiet_s
        if known is not None:
            # A hung agent's record is still being written, so also check that its batches arrive.
            missed_s = max(missed_s, time.monotonic() - known.read_s) + known.stalled_s
        is_missing = update.state != "live" or missed_s > _SOURCE_MISSING_S
        gap_s = max(self.source.gap_s, known.gap_s if known else -math.inf)
        if update.state == "no_signal" and update.quiet_s <= _SOURCE_MISSING_S:
            gap_s = now_s
        # The source's alert may fire just as its fault ends, so keep reading its record briefly.
        is_troubled = is_missing or now_s < gap_s + RECOVERY_GRACE_S
        source = SourceStatus(gap_s=gap_s)
        if is_troubled or self.source.is_missing or update.latest_run != self._recorded_run:
            record = await self._store.source_record(self._channel) or Record()
            self.source_stills, self._recorded_run = record.stills, record.run
            if is_troubled:
                alerts = list(record.alerts.values())
                source = SourceStatus(is_missing, record.stopped, gap_s, alerts)
        self.source = source

    async def _open(self, run: str) -> bool:
        spec = await self._store.spec(self._channel, run)
        if spec is not None:
            kept: deque[tuple[int, bytes]] = deque(maxlen=self._store.max_batches)
            self._known[run] = _RunState(spec, SliceCodec(spec), batches=kept)
        return spec is not None

    async def _catch_up(self, run: str) -> RunUpdate:
        """Reads all of the run's new batches into its reference."""
        known = self._known.get(run)
        if known is None:
            return await self._store.read_run(self._channel, run, 0)
        # A new reference is put in `runs` only once it is complete, so no session sees part of it.
        reference = self.runs.get(run) or Reference(run, known.spec, self._store.keep_s)
        while True:
            update = await self._store.read_run(self._channel, run, known.seq)
            for data in update.batches:
                self._add(known, reference, data)
            if not update.has_more:
                self.runs[run] = reference
                return update

    def _add(self, known: _RunState, reference: Reference, data: bytes) -> None:
        batch = readable(decode_from_agent, data, f"a batch of the source of {self._channel}")
        if not isinstance(batch, Batch):
            known.seq += 1
            return
        known.seq, known.read_s = batch.seq, time.monotonic()
        if batch.made_s - known.video_s > _SOURCE_MISSING_S:
            known.gap_s = min(batch.made_s + batch.clock_offset_s, self._store.clock.now_s())
        known.video_s = batch.made_s if batch.signatures else known.video_s
        known.stalled_s = batch.made_s - known.video_s
        known.sad = known.sad if batch.sad is None else batch.sad
        try:
            reference.add(batch)
        except WireError as error:
            logger.warning("%s: the source's batch %d is bad: %s", self._channel, batch.seq, error)
            return
        # What a source says of its input is not for its receivers' tokens to read.
        relayed = encode(replace(batch, stats=None, stream=""))
        if len(relayed) <= _MAX_RELAYED_BATCH_BYTES:
            known.batches.append((batch.seq, relayed))

    async def _load_slice(self, run: str, index: int, codec: SliceCodec) -> SliceFeatures | None:
        payload = await self._store.features(self._channel, run, index)
        try:
            return None if payload is None else codec.decode(index, payload)
        except WireError as error:
            logger.warning("%s: the source's slice %d is bad: %s", self._channel, index, error)
            return None


class ReferenceReaders:
    """Keeps one reader for each channel that has a receiver connected to this process."""

    def __init__(self, store: ReferenceStore, cache: SliceCache) -> None:
        self._store = store
        self._cache = cache
        self._readers: dict[str, ReferenceReader] = {}
        self._users: Counter[str] = Counter()

    @contextmanager
    def use(self, channel: str) -> Iterator[ReferenceReader]:
        if channel not in self._readers:
            self._readers[channel] = ReferenceReader(channel, self._store, self._cache)
        self._users[channel] += 1
        try:
            yield self._readers[channel]
        finally:
            self._users[channel] -= 1
            if not self._users[channel]:
                del self._readers[channel], self._users[channel]


async def relay_for(fetch: Fetch, reader: ReferenceReader) -> Relay:
    """Answers the fetch of a receiver that scores itself. Raises StoreError."""
    slices: list[bytes | None] = []
    size = 0
    for index in fetch.slices:
        if size >= fetch.max_bytes:
            break
        slices.append(data := await reader.payload(fetch.source_run or "", index))
        size += len(data or b"")
    names = [run for run in dict.fromkeys((fetch.source_run, reader.latest)) if run in reader.runs]
    runs = tuple(_relayed(run, fetch, reader) for run in filter(None, names))
    return Relay(reader.latest, runs, tuple(slices))


def _relayed(run: str, fetch: Fetch, reader: ReferenceReader) -> RelayedRun:
    waiting = reader.batches_after(run, fetch.after.get(run, 0))
    count = size = 0
    while count < min(len(waiting), MAX_RELAYED_BATCHES) and size < fetch.max_bytes:
        count, size = count + 1, size + len(waiting[count])
    spec = None if run in fetch.after else reader.runs[run].spec
    return RelayedRun(run, tuple(waiting[:count]), spec, count < len(waiting))
