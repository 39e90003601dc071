"""What a server spends, apart from scoring, on a fleet of 1,000 receivers.

Run as `python -m benchmarks.background`. The receivers are written straight to Redis, and one in
twenty has an alert. Each job and request runs in this process, and its least CPU time is given.
"""

import gc
import itertools
import tempfile
import time
from collections.abc import Awaitable, Callable
from types import SimpleNamespace

import httpx

from benchmarks.dashboard import print_table, seed
from rr_server.access.policy import AccessPolicy
from rr_server.access.token_store import TokenStore
from rr_server.access.tokens import Grant, mint
from rr_server.alerting.correlator import Correlator
from rr_server.api.app import create_app
from rr_server.ingest.endpoint import AgentEndpoint
from rr_server.ingest.sweeper import sweep
from rr_server.redis import keys
from rr_server.services import Services
from tests.support.seeding import with_services
from tests.support.servers import RedisProcess

RECEIVERS = 1000
REPEATS = 8
REQUESTS = (
    ("A scrape of `/metrics`", "/metrics", 15),
    ("Each open overview", "/v1/channels", 1),
    ("Each open page of rules", "/v1/matches/rules", 3),
)
"""What each is, its path, and the seconds from one to the next."""
ALL_DUE = """
for _, subject in ipairs(redis.call('ZRANGE', KEYS[1], 0, -1)) do
  redis.call('ZADD', KEYS[1], 0, subject)
end
"""


async def row(name: str, job: Callable[[], Awaitable[object]], every_s: float) -> list[str]:
    costs_s = []
    for _ in range(REPEATS):
        started_s = time.process_time()
        await job()
        costs_s.append(time.process_time() - started_s)
    return [
        name,
        f"{every_s:g} s",
        f"{min(costs_s) * 1000:.1f} ms",
        f"{min(costs_s) / every_s:.2%}",
    ]


async def measure(services: Services) -> list[list[str]]:
    access = AccessPolicy(services.store.redis, services.settings.access, "127.0.0.1")
    app = create_app(services, AgentEndpoint(services), access)
    gc.freeze()
    gc.disable()  # A server collects seldom.
    rows = []

    async def request(path: str) -> None:
        client = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url="http://localhost")
        async with client, client.stream("GET", path) as answer:
            answer.raise_for_status()

    for name, path, every_s in REQUESTS:
        rows.append(await row(name, lambda path=path: request(path), every_s))

    async def sweep_all() -> None:
        await services.store.live.call("EVAL", ALL_DUE, 1, keys.DUE)
        await sweep(services)

    rows.append(await row("Looking for silent agents", sweep_all, 10))
    correlator, clock = Correlator(services), itertools.count(time.time() + 600, 30)
    rows.append(
        await row("Grouping alerts into incidents", lambda: correlator.run_round(next(clock)), 0.5)
    )

    grants = set()
    for number in range(RECEIVERS):
        _, record = mint(f"box-{number}", [f"receiver:*/box-{number}"], time.time())
        await TokenStore(services.store.redis).add(record)
        grants.add(Grant(record.scopes, record.id, record.name))
    rows.append(await row("Checking a token for each agent", lambda: access.revoked(grants), 1))
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, RedisProcess(folder) as redis:
        seed(SimpleNamespace(redis_url=redis.url), RECEIVERS)
        rows = with_services(redis.url, measure)
    print_table(["Work", "Every", "CPU time", "Share of a core"], rows)


if __name__ == "__main__":
    main()
