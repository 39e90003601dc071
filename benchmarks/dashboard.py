"""What the overview and a scrape cost, in the server and in Chromium, by the size of the fleet.

Run as `python -m benchmarks.dashboard`. The receivers are written straight to the store.
"""

import random
import statistics
import tempfile
import time

import psutil
from playwright.sync_api import Browser

from tests.support.browser import aside, chromium, watched_page
from tests.support.seeding import seed_receivers
from tests.support.servers import ServerProcess

CHANNELS = 20
FLEETS = (100, 1000)
SHARE_IN_TROUBLE = 0.05
REPEATS = 5


def seed(server: ServerProcess, receivers: int) -> None:
    """Stores a minute of scores for each receiver, dated ahead so that they stay current."""
    rng = random.Random(1)
    fleet = {(f"channel-{number}", None): [] for number in range(CHANNELS)}
    for number in range(receivers):
        level = 0.7 if rng.random() < SHARE_IN_TROUBLE else 0.2
        vqms = [rng.gauss(level, 0.02) for _ in range(60)]
        fleet[f"channel-{number % CHANNELS}", f"box-{number}"] = vqms
    aside(seed_receivers, server.redis_url, fleet, expected=0.2)
    latest = {name: vqms[-1:] for name, vqms in fleet.items()}
    aside(seed_receivers, server.redis_url, latest, expected=0.2, end_s=time.time() + 30)


def server_cost(server: ServerProcess, path: str) -> str:
    process = psutil.Process(server.process.pid)
    costs_s = []
    for _ in range(REPEATS):
        before_s = sum(process.cpu_times()[:2])
        answer = server.http.get(path).raise_for_status()
        costs_s.append(sum(process.cpu_times()[:2]) - before_s)
    return (
        f"{statistics.median(costs_s) * 1000:.0f} ms, {answer.num_bytes_downloaded / 1000:.0f} kB"
    )


def browser_costs(browser: Browser, url: str, overview: str, receivers: int) -> list[str]:
    """The CPU time of the page's main thread, for a refresh and for a key typed in the filter."""
    with watched_page(browser, url) as page:
        page.route("**/v1/channels?*", lambda route: route.fulfill(body=overview))
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_s() -> float:
            metrics = devtools.send("Performance.getMetrics")["metrics"]
            return next(item["value"] for item in metrics if item["name"] == "TaskDuration")

        page.goto("/")
        page.get_by_role("button", name=f"All receivers {receivers:,}").wait_for()
        start_s = busy_s()
        for _ in range(REPEATS):
            page.wait_for_event("response", lambda response: "/v1/events" in response.url)
        page.wait_for_timeout(300)
        refreshed_s = busy_s()
        page.get_by_role("searchbox").press_sequentially("box-1", delay=30)
        costs_s = ((refreshed_s - start_s) / REPEATS, (busy_s() - refreshed_s) / len("box-1"))
    return [f"{cost_s * 1000:.0f} ms" for cost_s in costs_s]


def main() -> None:
    print("| Receivers | Server, overview | Server, `/metrics` | Browser, refresh | Browser, key |")
    print("|---|---|---|---|---|")
    with chromium() as browser:
        for receivers in FLEETS:
            with tempfile.TemporaryDirectory() as folder, ServerProcess(folder) as server:
                seed(server, receivers)
                cells = [server_cost(server, path) for path in ("/v1/channels", "/metrics")]
                overview = server.http.get("/v1/channels").text
                if overview.count('"state":"locked"') != receivers:
                    raise SystemExit("the receivers went offline meanwhile: the machine is busy")
                cells += browser_costs(browser, server.url, overview, receivers)
                print(f"| {receivers:,} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
