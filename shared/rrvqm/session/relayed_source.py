"""What a destination that scores itself knows of its source, from the server's relays."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from rrvqm.alignment.reference import Reference
from rrvqm.errors import InputError, SettingError, WireError
from rrvqm.model.codec import SliceCodec, SliceFeatures
from rrvqm.wire.codec import decode_from_agent
from rrvqm.wire.messages import Batch
from rrvqm.wire.report import MAX_FETCHED_SLICES, Fetch, Relay, RelayedRun

log = logging.getLogger(__name__)

_AHEAD_SLICES = 10
"""This many slices past the last that was needed are fetched early. It covers the longest time
between two fetches, so that a steady session never waits for one."""
_KEPT_SLICES = 2 * MAX_FETCHED_SLICES
"""The oldest are dropped beyond this, which leaves room for all that one step can need."""


@dataclass(slots=True)
class _Run:
    reference: Reference
    codec: SliceCodec
    seq: int = 0
    last_slice: int = -1


class RelayedSource:
    """It keeps `keep_s` of each run's signatures, and the features of only the next few slices."""

    def __init__(self, keep_s: float) -> None:
        self.runs: dict[str, Reference] = {}
        self.latest: str | None = None
        self.is_complete = False
        """The last relay left nothing out. Until then, a session would take the source for late."""
        self._keep_s = keep_s
        self._runs: dict[str, _Run] = {}
        self._slices: dict[tuple[str, int], bytes | None] = {}
        """None stands for a slice that the server does not have."""
        self._last_needed: tuple[str, int] | None = None

    def fetch(
        self, run: str | None, needs: Sequence[tuple[str, int]], stills: tuple[int, ...]
    ) -> Fetch:
        """Asks for the new batches, for `needs`, and for the slices that will be needed next."""
        wanted = list(needs)
        last = needs[-1] if needs else self._last_needed
        if last is not None and last[0] == run and run in self._runs:
            end = min(last[1] + _AHEAD_SLICES, self._runs[run].last_slice)
            wanted += ((run, index) for index in range(last[1] + 1, end + 1))
        indexes = [key[1] for key in dict.fromkeys(wanted) if key not in self._slices]
        after = {name: known.seq for name, known in self._runs.items()}
        return Fetch(run, after, tuple(indexes[:MAX_FETCHED_SLICES]), stills)

    def add(self, fetch: Fetch, relay: Relay) -> None:
        """Takes the answer to `fetch`. Raises `WireError` if it is not one."""
        if len(relay.slices) > len(fetch.slices) or (fetch.slices and not relay.slices):
            raise WireError(f"it relayed {len(relay.slices)} slices, of {len(fetch.slices)}")
        if relay.latest not in (None, *(part.run for part in relay.runs)):
            raise WireError("it did not relay the run that it names as the latest")
        self._runs = {part.run: self._extended(part) for part in relay.runs}
        self.runs = {name: known.reference for name, known in self._runs.items()}
        self.latest = relay.latest
        self.is_complete = not any(part.has_more for part in relay.runs)
        for index, data in zip(fetch.slices, relay.slices, strict=False):
            self._slices[fetch.source_run or "", index] = data
        while len(self._slices) > _KEPT_SLICES:
            del self._slices[next(iter(self._slices))]

    def has(self, needs: Sequence[tuple[str, int]]) -> bool:
        """True if the server has answered for each of these slices, by run and index."""
        return all(key in self._slices for key in needs)

    def take_features(
        self, needs: Sequence[tuple[str, int]]
    ) -> dict[tuple[str, int], SliceFeatures]:
        """The features of the slices that it `has`, except missing or damaged ones."""
        found = {}
        for key in needs:
            run, index = self._last_needed = key
            if (data := self._slices.pop(key, None)) is not None and run in self._runs:
                try:
                    found[key] = self._runs[run].codec.decode(index, data)
                except WireError as error:
                    log.warning("the source's slice %d is bad: %s", index, error)
        return found

    def _extended(self, part: RelayedRun) -> _Run:
        known = self._runs.get(part.run) or self._open(part)
        for data in part.batches:
            batch = decode_from_agent(data)
            if not isinstance(batch, Batch) or batch.seq <= known.seq:
                raise WireError("it relayed something other than the source's next batch")
            known.seq = batch.seq
            known.last_slice = batch.slices[-1].index if batch.slices else known.last_slice
            try:
                known.reference.add(batch)
            except WireError as error:
                log.warning("the source's batch %d is bad: %s", batch.seq, error)
        return known

    def _open(self, part: RelayedRun) -> _Run:
        if part.spec is None:
            raise WireError("it relayed a new run without its spec")
        try:
            return _Run(Reference(part.run, part.spec, self._keep_s), SliceCodec(part.spec))
        except (InputError, SettingError) as error:
            raise WireError(f"it relayed a run that cannot be scored: {error}") from None
