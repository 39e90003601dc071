"""What availability reports cost: for each score, in Redis's memory, and for a fleet's 30 days.

Run as `python -m benchmarks.reports`. One history of each kind is made, and copied to the fleet.
"""

import random
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import psutil

from rr_server.clock import Calendar
from rr_server.fleet.claims import Writer, Writes
from rr_server.history.timeline import Condition
from rr_server.history.tracker import Tracker, condition_of_score
from rr_server.redis import keys
from rr_server.subject import Subject
from tests.support.seeding import seed, with_services
from tests.support.servers import RedisProcess, ServerProcess

SPAN_S = 30 * 86_400
FLEET = 1000
CHANGES_EVERY_S = {"steady": 86_400, "troubled": 600, "hovering": 10}


async def store_history(services, subject, change_every_s, end_s):
    """Stores 30 days in which the condition changes at random, that often on average."""
    rng, tracker, archived = random.Random(1), Tracker(), []
    time_s, condition = end_s - SPAN_S, Condition.GOOD
    while time_s < end_s:
        until_s = min(time_s + 1 + int(rng.expovariate(1 / change_every_s)), end_s)
        for at_s in range(time_s, until_s, 60):
            to_ms = min(at_s + 60, until_s) * 1000
            tracker.timeline.mark(condition, at_s * 1000, to_ms)
            archived += tracker.save(end_s, Calendar())[1]
        time_s = until_s
        condition = Condition.DEGRADED if condition is Condition.GOOD else Condition.GOOD
    lease = await seed(services, subject)
    state = tracker.save(end_s, Calendar())[0]
    for at in range(0, len(archived), 1000):
        writes = Writes({"tracker": state}, timeline=archived[at : at + 1000])
        await services.subjects.commit(lease.claim, writes, Writer.AGENT)


async def copy(services, client, original, channel, count):
    for number in range(count):
        subject = Subject(channel, f"box-{number}")
        await services.index.register(subject)
        for key in (keys.state, keys.timeline, keys.minutes):
            client.copy(key(original), key(subject))


def cost_of_a_score():
    tracker, count = Tracker(), 100_000
    calendar, started_s = Calendar(), time.process_time()
    for time_s in range(1_800_000_000, 1_800_000_000 + count):
        for fifth in range(5):
            tracker.note_batch(time_s * 1000 + fifth * 200, False)
        tracker.add_score(condition_of_score(0.2), time_s * 1000, time_s * 1000 - 1000)
        tracker.extend([], time_s, time_s, calendar)
        state, _ = tracker.save(time_s, calendar)
    spent_us = (time.process_time() - started_s) / count * 1e6
    print(f"For each score: {spent_us:.0f} us, and {len(state)} bytes written")


def report(server, channel):
    """Also probes the server meanwhile, to see how long it keeps other work waiting."""
    process, longest_s = psutil.Process(server.process.pid), 0.0
    started_s, cpu_s = time.monotonic(), sum(process.cpu_times()[:2])
    query = {"since": -SPAN_S + 1234, "until": -7200, "by": "receiver", "channel": channel}
    with ThreadPoolExecutor(1) as thread:
        asked = thread.submit(server.get, "/v1/reports/availability", **query)
        while not asked.done():
            probed_s = time.monotonic()
            server.http.get("/healthz")
            longest_s = max(longest_s, time.monotonic() - probed_s)
            time.sleep(0.02)
    total = asked.result()["total"]
    print(
        f"30 days, {total['receivers']} receivers, {total['measured']:.0%} measured: "
        f"{time.monotonic() - started_s:.2f} s, "
        f"{sum(process.cpu_times()[:2]) - cpu_s:.2f} s of the server's CPU, "
        f"longest wait for /healthz {longest_s * 1000:.0f} ms"
    )


def main():
    cost_of_a_score()
    with (
        tempfile.TemporaryDirectory() as folder,
        RedisProcess(folder, "--appendonly", "no") as node,
    ):
        client = node.client

        async def fill(services):
            end_s = int(time.time())
            for kind, every_s in CHANGES_EVERY_S.items():
                await store_history(services, Subject("kinds", kind), every_s, end_s)
                size = client.memory_usage(keys.timeline(Subject("kinds", kind)), samples=0)
                print(f"30 days with a change every {every_s} s: {size / 1000:.0f} kB")
            await copy(services, client, Subject("kinds", "troubled"), "fleet", FLEET)

        with_services(node.url, fill)
        with ServerProcess(folder, "[alerts]\ndefault_rules = false", node.url) as server:
            report(server, "fleet")


if __name__ == "__main__":
    main()
