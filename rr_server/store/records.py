"""The values that are stored for a source or a receiver, as JSON."""

import logging
from typing import Literal

import msgspec
from msgspec import Struct

from rr_server.models.active_alert import ActiveAlert
from rrvqm.model.spec import FeatureSpec
from rrvqm.results import Event
from rrvqm.wire.messages import InputStats

logger = logging.getLogger(__name__)

RECORD_TIMEOUT_S = 15.0
"""A record that has not been written for this long has lost its server."""
MAX_SCORE_AGE_S = 10.0
"""A score older than this no longer describes the receiver."""
SPARKLINE_S = 60


class Bucket(Struct):
    """The sums behind a summary of scores."""

    start_s: int
    count: int = 0
    total: float = 0.0
    worst: float = 0.0
    expected_count: int = 0
    expected_total: float = 0.0

    @classmethod
    def of_score(cls, time_s: float, vqm: float, expected: float | None) -> "Bucket":
        return cls(int(time_s), 1, vqm, vqm, int(expected is not None), expected or 0.0)

    def add(self, other: "Bucket") -> None:
        self.count += other.count
        self.total += other.total
        self.worst = max(self.worst, other.worst)
        self.expected_count += other.expected_count
        self.expected_total += other.expected_total


class LinkRecord(Struct):
    connected: bool = False
    connected_s: float = 0.0
    seen_s: float = 0.0
    server: str = ""
    software: str = ""
    connections: int = 0
    bytes: int = 0
    batches: int = 0
    missed_batches: int = 0
    last_seq: int = 0
    kbps: float = 0.0
    lag_s: float = 0.0
    is_idle: bool = False
    """The agent has stopped sending batches, though it was connected."""


class Record(Struct):
    run: str = ""
    acked: int = 0
    state: str = "offline"
    since_s: float = 0.0
    stopped: bool = False
    """The agent has said goodbye."""
    link: LinkRecord = msgspec.field(default_factory=LinkRecord)
    input: InputStats = InputStats()
    spec: FeatureSpec | None = None
    sad: float | None = None
    scored_ms: int = 0
    """The time of the latest score."""
    sparkline: list[float | None] = []
    minute: Bucket | None = None
    """The minute that is not over yet."""
    events: list[Event] = []
    """Those that have not ended."""
    inhibited_until_s: float = msgspec.field(default=0.0, name="excused_until_s")
    """Until when the alert of a receiver's source speaks for it."""
    source_gap_until_s: float = msgspec.field(default=0.0, name="unsettled_until_s")
    """Until when it may differ from its source because of a gap in the source's video."""
    alerts: dict[str, ActiveAlert] = {}


class OutboxEntry(Struct, frozen=True):
    """An event or alert in a subject's outbox, on its way to the journals and to delivery."""

    kind: Literal["events", "alerts"]
    name: str
    """The event's type or the alert's rule."""
    start_ms: int
    end_ms: int | None
    document: str
    """JSON, as REST gives it. Empty withdraws the entry."""
    notify: bool = False


_records = msgspec.json.Decoder(Record)


def decode_record(data: bytes | None) -> Record | None:
    """A damaged record counts as none, so that it costs one subject its state and no more."""
    try:
        return _records.decode(data) if data else None
    except msgspec.DecodeError as error:
        logger.warning("ignored a damaged record: %s", error)
        return None


def decode_outbox(data: bytes | None) -> list[OutboxEntry]:
    """A damaged one counts as empty, or its agent could never connect again."""
    try:
        return msgspec.json.decode(data, type=list[OutboxEntry]) if data else []
    except msgspec.DecodeError as error:
        logger.warning("ignored a damaged outbox: %s", error)
        return []
