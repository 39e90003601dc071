"""Faults of an agent's input, which show in its batches without any alignment."""

from msgspec import Struct

from rrvqm.detection.event_log import EventLog
from rrvqm.geometry import VideoFormat
from rrvqm.wire.messages import Batch
from rrvqm.wire.packing import SignatureArray

AFTER_LOSS_S = 10.0
"""The damage of a lost packet lasts until the next key frame, which common encoders put at most
this far away."""


class InputFaultDetector(Struct):
    """Raises `signal_lost`, `format_changed`, `data_gap` and `probe_overloaded`."""

    seq: int = 0
    """The last batch seen in this run."""
    made_s: float | None = None
    format: VideoFormat | None = None
    stream: str = ""

    def observe(self, batch: Batch, runs: list[SignatureArray], event_log: EventLog) -> None:
        """`runs` are the batch's signatures, timed on the server's clock."""
        made_s = batch.made_s + batch.clock_offset_s
        now_s = float(runs[0]["seen_s"][0]) if runs else made_s
        if 0 < self.seq < batch.seq - 1 and self.made_s is not None:
            detail = f"the agent gave up {batch.seq - self.seq - 1} batches that it could not send"
            event_log.mark("data_gap", self.made_s, now_s, detail)
        self.seq, self.made_s = batch.seq, made_s
        if batch.silent_since_s is None:
            event_log.end("signal_lost", now_s)
        else:
            event_log.begin("signal_lost", batch.silent_since_s + batch.clock_offset_s)
        if batch.overloaded_since_s is None:
            event_log.end("probe_overloaded", made_s)
        else:
            since_s = batch.overloaded_since_s + batch.clock_offset_s
            event_log.begin("probe_overloaded", since_s, "the agent could not keep up")
        self._set(batch.format or self.format, batch.stream or self.stream, now_s, event_log)

    def set_format(self, video: VideoFormat, time_s: float, event_log: EventLog) -> None:
        self._set(video, self.stream, time_s, event_log)

    def _set(
        self, video: VideoFormat | None, stream: str, time_s: float, event_log: EventLog
    ) -> None:
        """A format and a stream that change together make one event."""
        pairs = (self.format, video), (self.stream, stream)
        if changes := [f"from {old} to {new}" for old, new in pairs if old and old != new]:
            event_log.mark("format_changed", time_s, time_s, ", and ".join(changes))
        self.format, self.stream = video, stream
