"""The events of one source or receiver, from their detection until they are reported."""

from msgspec import Struct, field
from msgspec.structs import replace

from rrvqm.geometry import Region
from rrvqm.schema import Event, EventType


class EventLog(Struct, forbid_unknown_fields=True):
    """Each event is reported at its start and its end.

    At most one is open under each key. The key is the event's type, except for overlays and
    lost audio channels, of which several can be open at once. The log is a durable part of a
    snapshot, so its fields and those keys change only through a migration.
    """

    open: dict[str, Event] = field(default_factory=dict)
    unreported: list[Event] = field(default_factory=list)

    def begin(
        self,
        kind: EventType,
        time_s: float,
        detail: str = "",
        region: Region | None = None,
        key: str | None = None,
    ) -> None:
        self.begin_event(Event(kind, time_s, None, detail, region), key)

    def begin_event(self, event: Event, key: str | None = None) -> None:
        if (key := key or event.type) not in self.open:
            self.open[key] = event
            self.unreported.append(event)

    def revise(self, key: str, detail: str, region: Region) -> None:
        """Reports an open event again, with another rectangle."""
        if key in self.open:
            self.open[key] = replace(self.open[key], detail=detail, region=region)
            self.unreported.append(self.open[key])

    def end(self, key: str, time_s: float) -> None:
        if event := self.open.pop(key, None):
            self.unreported.append(replace(event, end=max(time_s, event.start)))

    def end_all(self, time_s: float) -> None:
        for key in list(self.open):
            self.end(key, time_s)

    def mark(self, kind: EventType, start_s: float, end_s: float, detail: str) -> None:
        """Records an event that is already over when it is detected."""
        self.mark_event(Event(kind, start_s, max(start_s, end_s), detail))

    def mark_event(self, event: Event) -> None:
        self.unreported.append(event)

    def take(self) -> list[Event]:
        """Returns what has begun or ended since the last call."""
        unreported, self.unreported = self.unreported, []
        return unreported
