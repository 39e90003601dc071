"""Answers the fetch of a receiver that scores itself, from what its channel's reader holds."""

from rr_server.ingest.reference_reader import ReferenceReader
from rrvqm.wire.relay import MAX_RELAYED_BATCHES, Fetch, Relay, RelayedRun

_MAX_BATCH_BYTES, _MAX_SLICE_BYTES = 128 << 10, 512 << 10
"""A relay takes no more of a run's batches, and of slices, once it has this much. One relay is all
that the server holds for a slow receiver, and this much crosses a slow link before it times out."""


async def relay_for(fetch: Fetch, reader: ReferenceReader) -> Relay:
    """Raises StoreError."""
    slices: list[bytes | None] = []
    size = 0
    for index in fetch.slices:
        if size >= _MAX_SLICE_BYTES:
            break
        slices.append(data := await reader.payload(fetch.source_run or "", index))
        size += len(data or b"")
    names = [run for run in dict.fromkeys((fetch.source_run, reader.latest)) if run in reader.runs]
    runs = tuple(_relayed(run, fetch.after.get(run), reader) for run in filter(None, names))
    return Relay(reader.latest, runs, tuple(slices))


def _relayed(run: str, after: int | None, reader: ReferenceReader) -> RelayedRun:
    waiting = reader.batches_after(run, after or 0)
    count = size = 0
    while count < min(len(waiting), MAX_RELAYED_BATCHES) and size < _MAX_BATCH_BYTES:
        count, size = count + 1, size + len(waiting[count])
    spec = reader.runs[run].spec if after is None else None
    return RelayedRun(run, tuple(waiting[:count]), spec, count < len(waiting))
