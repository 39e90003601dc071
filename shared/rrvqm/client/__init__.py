"""A client for a server's REST API and event stream, with its result types and its errors.

Results are for reading and for annotations. Do not construct them, since they may gain fields.
"""

from rrvqm.arguments import PinsDict
from rrvqm.client.api import Channel, Client, Rule, RuleFields, Silence
from rrvqm.client.stream import Stream
from rrvqm.client.transport import AccessError, ApiError, NotFoundError, UnavailableError
from rrvqm.documents import (
    Acknowledgement,
    AgentHealth,
    Alert,
    Availability,
    AvailabilityReport,
    AvailabilityRow,
    Event,
    Evidence,
    HeatMap,
    Incident,
    InputStats,
    LinkStats,
    RankedIncident,
    Receiver,
    Score,
    ScoreSummary,
    Source,
)
from rrvqm.documents import Destination as AlertDestination
from rrvqm.schema import Audio, Calibration, LockSearch
from rrvqm.wire.messages import Pins

__all__ = [
    "AccessError",
    "Acknowledgement",
    "AgentHealth",
    "Alert",
    "AlertDestination",
    "ApiError",
    "Audio",
    "Availability",
    "AvailabilityReport",
    "AvailabilityRow",
    "Calibration",
    "Channel",
    "Client",
    "Event",
    "Evidence",
    "HeatMap",
    "Incident",
    "InputStats",
    "LinkStats",
    "LockSearch",
    "NotFoundError",
    "Pins",
    "PinsDict",
    "RankedIncident",
    "Receiver",
    "Rule",
    "RuleFields",
    "Score",
    "ScoreSummary",
    "Silence",
    "Source",
    "Stream",
    "UnavailableError",
]
