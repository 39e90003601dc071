"""The values that are stored as JSON for a source or a receiver. Field names are stored keys.

Their times are steady time, apart from those of a `Bucket` and an `OutboxEntry`, which are dates.
"""

from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from rr_server.alerting.alerts import ActiveAlert
from rr_server.redis.unreadable import readable
from rr_server.subject import Subject
from rrvqm.model.spec import FeatureSpec
from rrvqm.schema import Audio, AudioState, Event, LockSearch
from rrvqm.wire.messages import InputStats, Pins
from rrvqm.wire.stills import StillsMode

RECORD_TIMEOUT_S = 15.0
"""A connected agent's record is written every second or so. If it has not been for this long, which
is longer than a dead socket takes to notice, its server is taken to have died."""
MAX_SCORE_AGE_S = 10.0
"""An older score no longer describes the receiver, as the default window has moved past it."""
SPARKLINE_S = 60
"""The length of the sparkline, which has one value a second."""

Scoring = Literal["server", "receiver"]


class Bucket(Struct):
    """The sums from which the mean and worst VQM of a period are computed."""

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
    """The state and counters of an agent's connection, over its current run."""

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
    """The agent stopped sending batches while it was connected."""
    scoring: Scoring | None = None
    """Where a receiver is scored."""
    active_s: float = 0.0
    """When its last new batch came."""
    has_ended: bool = False
    """The run has sent its last batch."""


class Record(Struct, omit_defaults=True):
    """The current state of one source or receiver. It is written with every score."""

    run: str = ""
    acked: int = 0
    """The number of the last batch whose results are stored."""
    reported: int = 0
    """The number of the last report that is stored, from a receiver that scores itself."""
    scored_frame: int | None = None
    """The source frame at which the latest score ends, if that score is newer than the snapshot."""
    state: str = "offline"
    since_s: float = 0.0
    stopped: bool = False
    """The agent was shut down on purpose."""
    link: LinkRecord = msgspec.field(default_factory=LinkRecord)
    input: InputStats = InputStats()
    spec: FeatureSpec | None = None
    sad: float | None = None
    scored_ms: int = 0
    """The time of the latest score."""
    sparkline: list[float | None] = []
    minute: Bucket | None = None
    """The summary of the current minute, which goes to the history when the minute ends."""
    events: list[Event] = []
    """The events that have not ended."""
    inhibited_until_s: float = 0.0
    """Until this time a receiver's alerts are inhibited, because its source's alert covers them."""
    source_gap_until_s: float = 0.0
    """Until this time a receiver may differ from its source because of a gap in its video."""
    alerts: dict[str, ActiveAlert] = {}
    """The pending and firing alerts, by rule name."""
    diagnosis: str | None = None
    """Why a receiver gets no score although it shows the right programme."""
    search: LockSearch | None = None
    agent_pins: Pins | None = None
    """The pins that a receiver's agent was started with."""
    stills: StillsMode = "off"
    """What the agent allows to be done with its stills."""
    labels: dict[str, str] = {}
    upstream: str | None = None
    """The receiver that a receiver's agent names as the measuring point before it."""
    upstream_problem: str | None = None
    delay_s: float = 0.0
    """How far a receiver was behind the source when that was last measured."""
    audio_state: AudioState = "off"


class StoredAgent(NamedTuple):
    subject: Subject
    record: Record
    score: bytes | None
    """The JSON of a receiver's latest score."""

    def is_lost(self, now_s: float) -> bool:
        """If its server died, the record still says "connected" until the sweeper has visited."""
        link = self.record.link
        return link.connected and now_s - link.seen_s > RECORD_TIMEOUT_S

    def state(self, now_s: float) -> str:
        return "offline" if self.is_lost(now_s) else self.record.state

    def diagnosis(self, now_s: float) -> str | None:
        return None if self.state(now_s) == "offline" else self.record.diagnosis

    def score_age_s(self, now_s: float) -> float:
        return now_s - self.record.scored_ms / 1000

    def is_stale(self, now_s: float) -> bool:
        """True if the latest score no longer describes the receiver."""
        return self.score_age_s(now_s) > MAX_SCORE_AGE_S or self.diagnosis(now_s) is not None


class OutboxEntry(Struct, frozen=True):
    """A changed event or alert that has yet to be copied to the journals and delivered.

    The outbox is committed with the record, so a crash between the two steps loses nothing.
    """

    kind: Literal["events", "alerts"]
    name: str
    """The event's type or the alert's rule."""
    start_ms: int
    end_ms: int | None
    document: str
    """Its JSON, as the API returns it. An empty string withdraws the entry."""
    notify: bool = False


class StoredScore(Struct):
    """What every stored score has, and what a summary needs of it."""

    vqm: float
    mos: float
    coverage: float
    contributions: msgspec.Raw
    calibration: msgspec.Raw
    expected_vqm: float | None = None
    cause: str = ""
    audio: Audio | None = None


_scores = msgspec.json.Decoder(StoredScore)
_records = msgspec.json.Decoder(Record)
_outboxes = msgspec.json.Decoder(list[OutboxEntry])
_pins = msgspec.json.Decoder(Pins)


def encode_record(record: Record) -> bytes:
    """It leaves out the recent bit rates, which the agent sends again every second."""
    stats = replace(record.input, recent_bitrates_bps=())
    return msgspec.json.encode(replace(record, input=stats))


def decode_record(data: bytes | None, subject: Subject) -> Record | None:
    return readable(_records.decode, data, "the record of %s", subject)


def decode_outbox(data: bytes | None, subject: Subject) -> list[OutboxEntry]:
    return readable(_outboxes.decode, data, "the outbox of %s", subject) or []


def decode_score(data: bytes | None, subject: Subject) -> StoredScore | None:
    return readable(_scores.decode, data, "a score of %s", subject)


def checked_score(data: bytes | None, subject: Subject) -> bytes | None:
    """Returns a score's JSON as it is, or None if it is damaged."""
    return data if decode_score(data, subject) else None


def decode_pins(data: bytes | None, subject: Subject) -> Pins | None:
    return readable(_pins.decode, data, "the entry for the pins of %s", subject)
