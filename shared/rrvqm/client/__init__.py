"""A client for a server's REST API and event stream, with its result types and its errors.

Results are for reading and for annotations. Do not construct them, since they may gain fields.
"""

from rrvqm.arguments import PinsDict
from rrvqm.client.api import Client
from rrvqm.client.errors import AccessError, ApiError, NotFoundError, UnavailableError
from rrvqm.client.parameters import RuleFields
from rrvqm.client.records import (
    Acknowledgement,
    Alert,
    AlertDestination,
    Channel,
    Event,
    Evidence,
    HeatMap,
    Incident,
    InputStats,
    LinkStats,
    LockSearch,
    Receiver,
    Rule,
    Score,
    ScoreSummary,
    Silence,
    Source,
)
from rrvqm.client.reports import Availability, AvailabilityReport, AvailabilityRow, RankedIncident
from rrvqm.client.stream import Stream
from rrvqm.schema import Audio, Calibration
from rrvqm.wire.messages import Pins

__all__ = [
    "AccessError",
    "Acknowledgement",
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
