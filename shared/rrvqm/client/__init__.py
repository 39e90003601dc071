"""A client for a server's REST API and event stream, with its result types and its errors."""

from rrvqm.client.api import Client
from rrvqm.client.errors import AccessError, ApiError, NotFoundError, UnavailableError
from rrvqm.client.records import (
    Alert,
    Channel,
    Destination,
    Event,
    Receiver,
    Rule,
    Score,
    ScoreSummary,
    Silence,
    Source,
)

__all__ = [
    "AccessError",
    "Alert",
    "ApiError",
    "Channel",
    "Client",
    "Destination",
    "Event",
    "NotFoundError",
    "Receiver",
    "Rule",
    "Score",
    "ScoreSummary",
    "Silence",
    "Source",
    "UnavailableError",
]
