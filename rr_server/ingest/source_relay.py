"""Answers the fetch of a receiver that scores itself, from what its channel's reader holds."""

from rr_server.ingest.reference_reader import ReferenceReader
from rrvqm.wire.relay import MAX_RELAYED_BATCHES, Fetch, Relay, RelayedRun


async def relay_for(fetch: Fetch, reader: ReferenceReader) -> Relay:
    """Raises StoreError."""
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
