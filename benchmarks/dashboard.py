"""What the overview and a scrape cost, in the server and in Chromium, by the size of the fleet.

Run as `python -m benchmarks.dashboard`. The receivers are written straight to the store.
"""

import random
import tempfile
import time

import psutil
from playwright.sync_api import Browser

from tests.support.browser import aside, chromium, watched_page
from tests.support.overlays import still_of
from tests.support.seeding import seed_receivers
from tests.support.servers import ServerProcess
from tests.support.video import pictures

CHANNELS = 20
FLEETS = (100, 1000)
SHARE_IN_TROUBLE = 0.05
REPEATS = 5
REQUESTS = (
    ("/v1/channels", REPEATS),
    ("/metrics", REPEATS),
    ("/v1/channels/channel-0/source/still", 200),
)
"""Each path, and how often it is asked for. The system counts CPU time in steps of 10 ms."""
LABELS = {"region": "north", "model": "mark-2"}
MODES = ("list", "wall", "tree")
WINDOW = {"width": 1920, "height": 1080}
CURRENT_FOR_S = 600


def seed(server: ServerProcess, receivers: int) -> None:
    """Stores a minute of scores for each receiver, dated ahead so that they stay current."""
    rng = random.Random(1)
    fleet = {(f"channel-{number}", None): [] for number in range(CHANNELS)}
    for number in range(receivers):
        level = 0.7 if rng.random() < SHARE_IN_TROUBLE else 0.2
        vqms = [rng.gauss(level, 0.02) for _ in range(60)]
        fleet[f"channel-{number % CHANNELS}", f"box-{number}"] = vqms
    aside(seed_receivers, server.redis_url, fleet, expected=0.2)
    still = still_of(next(iter(pictures(1, 640, 360))))
    latest = {name: vqms[-1:] for name, vqms in fleet.items()}
    aside(
        seed_receivers,
        server.redis_url,
        latest,
        expected=0.2,
        labels=LABELS,
        end_s=time.time() + CURRENT_FOR_S,
        still=still,
    )


def server_cost(server: ServerProcess, path: str, repeats: int) -> str:
    process = psutil.Process(server.process.pid)
    server.http.get(path)
    before_s = sum(process.cpu_times()[:2])
    for _ in range(repeats):
        answer = server.http.get(path).raise_for_status()
    cost_s = (sum(process.cpu_times()[:2]) - before_s) / repeats
    return f"{cost_s * 1000:.0f} ms, {answer.num_bytes_downloaded / 1000:.0f} kB"


def browser_costs(browser: Browser, url: str, mode: str, receivers: int) -> list[str]:
    """The CPU time of a refresh and of a key in the filter, and the number of stills fetched."""
    with watched_page(browser, url, viewport=WINDOW) as page:
        stills = set()
        page.on("request", lambda sent: sent.url.endswith("/still") and stills.add(sent.url))
        devtools = page.context.new_cdp_session(page)
        devtools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_s() -> float:
            metrics = devtools.send("Performance.getMetrics")["metrics"]
            return next(item["value"] for item in metrics if item["name"] == "TaskDuration")

        def await_refreshes(count: int) -> None:
            for _ in range(count):
                page.wait_for_event("response", lambda response: "type=freeze" in response.url)
            page.wait_for_timeout(300)

        page.goto(f"/#/?view={mode}")
        page.get_by_role("button", name=f"All receivers {receivers:,}").wait_for()
        await_refreshes(1)
        start_s = busy_s()
        await_refreshes(REPEATS)
        refreshed_s, in_view = busy_s(), len(stills)
        if page.get_by_role("button", name="Not measured 0").count() != 1:
            raise SystemExit("the receivers went offline meanwhile: the machine is busy")
        page.get_by_role("searchbox").press_sequentially("box-1", delay=30)
        costs_s = ((refreshed_s - start_s) / REPEATS, (busy_s() - refreshed_s) / len("box-1"))
    return [*(f"{cost_s * 1000:.0f} ms" for cost_s in costs_s), str(in_view)]


def print_table(headings: list[str], rows: list[list[str]]) -> None:
    for cells in headings, ["---"] * len(headings), *rows:
        print(f"| {' | '.join(cells)} |")
    print()


def main() -> None:
    in_server, in_browser = [], []
    with chromium() as browser:
        for receivers in FLEETS:
            with tempfile.TemporaryDirectory() as folder, ServerProcess(folder) as server:
                seed(server, receivers)
                size = f"{receivers:,}"
                in_server.append([size, *(server_cost(server, *each) for each in REQUESTS)])
                for mode in MODES:
                    costs = browser_costs(browser, server.url, mode, receivers)
                    in_browser.append([size, mode, *costs])
    print_table(["Receivers", "The overview", "`/metrics`", "A still"], in_server)
    print_table(["Receivers", "Shown as", "One refresh", "One key", "Stills fetched"], in_browser)


if __name__ == "__main__":
    main()
