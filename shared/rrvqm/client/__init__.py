"""A client for a server's REST API and event stream, with its result types and its errors."""

from rrvqm.client.api import Client
from rrvqm.client.errors import AccessError, ApiError, NotFoundError, UnavailableError
from rrvqm.client.parameters import RuleFields
from rrvqm.client.records import (
    Alert,
    AlertDestination,
    Channel,
    Event,
    Receiver,
    Rule,
    Score,
    ScoreSummary,
    Silence,
    Source,
)
from rrvqm.client.stream import Stream

__all__ = [
    "AccessError",
    "Alert",
    "AlertDestination",
    "ApiError",
    "Channel",
    "Client",
    "Event",
    "NotFoundError",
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
