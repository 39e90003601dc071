"""Keeping account of events, and those that show in an agent's batches as they come."""

from msgspec import Struct
from msgspec.structs import replace

from rrvqm.calibration.signature import Signs
from rrvqm.geometry import VideoFormat
from rrvqm.monitor.results import Event, EventType
from rrvqm.wire.messages import Batch


class Incidents(Struct):
    """At most one event of each type is under way."""

    under_way: dict[EventType, Event] = {}
    news: list[Event] = []

    def begin(self, kind: EventType, time_s: float, detail: str = "") -> None:
        if kind not in self.under_way:
            self.under_way[kind] = Event(kind, time_s, None, detail)
            self.news.append(self.under_way[kind])

    def end(self, kind: EventType, time_s: float) -> None:
        if event := self.under_way.pop(kind, None):
            self.news.append(replace(event, end=max(time_s, event.start)))

    def end_all(self, time_s: float) -> None:
        for kind in list(self.under_way):
            self.end(kind, time_s)

    def mark(self, kind: EventType, start_s: float, end_s: float, detail: str) -> None:
        """An event that is over as soon as it is known."""
        self.news.append(Event(kind, start_s, max(start_s, end_s), detail))

    def take(self) -> list[Event]:
        news, self.news = self.news, []
        return news


class InputWatch(Struct):
    """A lost signal, a change of format, codec or PID, and batches that were given up."""

    seq: int = 0
    """The last batch seen in this run."""
    made_s: float | None = None
    format: VideoFormat | None = None
    stream: str = ""

    def observe(self, batch: Batch, runs: list[Signs], incidents: Incidents) -> None:
        """`runs` are the batch's signatures, timed on the server's clock."""
        made_s = batch.made_s + batch.clock_offset_s
        now_s = float(runs[0]["seen_s"][0]) if runs else made_s
        if batch.seq > self.seq + 1 and self.made_s is not None:
            detail = f"the agent gave up {batch.seq - self.seq - 1} batches that it could not send"
            incidents.mark("data_gap", self.made_s, now_s, detail)
        self.seq, self.made_s = batch.seq, made_s
        if batch.silent_since_s is None:
            incidents.end("signal_lost", now_s)
        else:
            incidents.begin("signal_lost", batch.silent_since_s + batch.clock_offset_s)
        self._set(batch.format or self.format, batch.stream or self.stream, now_s, incidents)

    def set_format(self, video: VideoFormat, time_s: float, incidents: Incidents) -> None:
        self._set(video, self.stream, time_s, incidents)

    def _set(
        self, video: VideoFormat | None, stream: str, time_s: float, incidents: Incidents
    ) -> None:
        """What changes together is one event."""
        pairs = (self.format, video), (self.stream, stream)
        if changes := [f"from {old} to {new}" for old, new in pairs if old and old != new]:
            incidents.mark("format_changed", time_s, time_s, ", and ".join(changes))
        self.format, self.stream = video, stream
