"""`/metrics`, for Prometheus.

Every series is computed at each scrape, so a deleted receiver leaves no stale series behind.
"""

import asyncio
from collections.abc import Iterator, Sequence
from importlib.metadata import version
from typing import Annotated, Literal, NamedTuple

from fastapi import APIRouter, Query
from fastapi.responses import PlainTextResponse
from prometheus_client import Metric, generate_latest

from rr_server.api.deps import ServicesDep
from rr_server.api.exposition import Values, family
from rr_server.api.fleet_metrics import Exported, agent_metrics, exported
from rr_server.models.alerts import Destination
from rr_server.stats import Totals

router = APIRouter()

_VERSION = version("rrvqm")
_MEDIA_TYPE = "text/plain; version=0.0.4"

# Each row has the series' name, the attribute that holds its value, and its help text.
_SERVER_SERIES = (
    ("server_received_bytes_total", "received_bytes", "Bytes received from agents."),
    ("server_batches_total", "batches", "Batches received from agents."),
    ("server_scores_total", "scores", "Scores made."),
    ("server_store_errors_total", "store_errors", "Failed calls to Redis."),
    ("server_stream_drops_total", "stream_drops", "Event streams ended for reading too slowly."),
    ("server_lag_seconds", "lag_s", "The age of scores when they are stored, as a moving mean."),
    ("server_loop_lag_seconds", "loop_lag_s", "How late the event loop runs, as a moving mean."),
)


@router.get("/metrics", response_class=PlainTextResponse, tags=["probes"])
async def metrics(
    services: ServicesDep,
    part: Annotated[
        Literal["all", "fleet", "server"],
        Query(
            description="`fleet` has the sources, receivers and destinations, and is the same from "
            "every server. `server` has the counters of this server."
        ),
    ] = "all",
) -> PlainTextResponse:
    """Scores, states and counters, in Prometheus's text format."""
    families: list[str] = []
    if part != "fleet":
        totals = await services.totals()
        families += server_metrics(totals)
        if services.settings.server.workers > 1:
            families += _worker_metrics(totals)
    if part != "server":
        agents: list[Exported] = []
        async for page in services.fleet.everyone():
            agents += exported(page, services.clock.now_s())
        for text in agent_metrics(agents):
            families.append(text)
            # Formatting many agents takes a while, so let the event loop run between families.
            await asyncio.sleep(0)
        families += destination_metrics(await services.notifier.destinations())
    return PlainTextResponse("".join(families), media_type=_MEDIA_TYPE)


def destination_metrics(destinations: Sequence[Destination]) -> Iterator[str]:
    failing: Values = {(one.name,): one.state == "failing" for one in destinations}
    yield family("destination_failing", "1 if the last delivery failed.", ["destination"], failing)
    queued: Values = {(one.name,): one.queued for one in destinations}
    yield family("destination_queued", "Changes yet to be delivered.", ["destination"], queued)


def server_metrics(totals: Totals) -> Iterator[str]:
    stats, store_is_up = totals.stats, totals.store_is_up
    yield family("build_info", "The server's version.", ["version"], {(_VERSION,): 1})
    yield family("server_store_up", "1 while Redis takes writes.", [], {(): store_is_up})
    for name, attribute, text in _SERVER_SERIES:
        yield family(name, text, [], {(): getattr(stats, attribute)})
    connections: Values = {(role,): stats.connections[role] for role in ("source", "receiver")}
    yield family("server_connections", "Agents connected now.", ["role"], connections)
    refusals: Values = {(code,): count for code, count in stats.refusals.items()}
    yield family("server_refusals_total", "Agents turned away.", ["code"], refusals)
    sent: Values = {tuple(labels): count for labels, count in stats.notifications.items()}
    text = "Attempts to deliver alerts."
    yield family("server_notifications_total", text, ["destination", "result"], sent)
    yield generate_latest(_Collected(totals.process)).decode()


class _Collected(NamedTuple):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def _worker_metrics(totals: Totals) -> Iterator[str]:
    agents: Values = {(str(number),): count for number, count in totals.agents_by_worker.items()}
    yield family("server_workers", "Workers that are serving.", [], {(): len(agents)})
    yield family("server_worker_connections", "Agents connected to it now.", ["worker"], agents)
    text = "Workers started in place of one that ended."
    yield family("server_worker_restarts_total", text, [], {(): totals.worker_restarts})
