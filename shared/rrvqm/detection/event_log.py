"""The events of one source or receiver, from their detection until they are reported."""

from msgspec import Struct, field
from msgspec.structs import replace

from rrvqm.results import Event, EventType


class EventLog(Struct):
    """At most one event of each type is open at a time. Each is reported at its start and end."""

    open: dict[EventType, Event] = field(default_factory=dict, name="under_way")
    unreported: list[Event] = field(default_factory=list, name="news")

    def begin(self, kind: EventType, time_s: float, detail: str = "") -> None:
        if kind not in self.open:
            self.open[kind] = Event(kind, time_s, None, detail)
            self.unreported.append(self.open[kind])

    def end(self, kind: EventType, time_s: float) -> None:
        if event := self.open.pop(kind, None):
            self.unreported.append(replace(event, end=max(time_s, event.start)))

    def end_all(self, time_s: float) -> None:
        for kind in list(self.open):
            self.end(kind, time_s)

    def mark(self, kind: EventType, start_s: float, end_s: float, detail: str) -> None:
        """Records an event that is already over when it is detected."""
        self.unreported.append(Event(kind, start_s, max(start_s, end_s), detail))

    def take(self) -> list[Event]:
        """Returns what has begun or ended since the last call."""
        unreported, self.unreported = self.unreported, []
        return unreported
