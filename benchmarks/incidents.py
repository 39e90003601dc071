"""How soon an incident has its evidence, and what a thousand failing receivers cost the server.

Run as `make bench ARGS=incidents`, or on your own videos: `python -m benchmarks.incidents FILE`.
Real agents watch the demo's chain, on two servers that share a Redis Cluster.
"""

import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from benchmarks.ladder import print_table
from benchmarks.stills import traffic
from rr_cli.demo import feed as footage
from rr_cli.demo import schedule
from rr_server.alerting.correlator import Correlator
from rr_server.subject import Subject
from rrvqm.media import Recording
from tests.support.live_chain import LiveChain
from tests.support.seeding import seed, with_services
from tests.support.servers import RedisCluster, RedisProcess, ServerProcess, wait_until
from tests.support.traffic import Relay

PROFILES = {
    "full": (),
    "compact 500k": ("--profile", "compact"),
    "compact 128k": ("--profile", "compact", "--budget", "128k"),
}
FAULTS = {
    "encoder": schedule.Phase(0, "starved", bitrate_share=0.04),
    "troubled": schedule.Phase(0, "lossy", loss=0.12),
}
PATIENCE_S = 45
FLEET = 1000


def seconds_to_evidence(chain, origin, *phases):
    """From the firing of the incident's first alert, as that alert dates it."""
    try:
        incident = wait_until(lambda: chain.incident_with_evidence(origin, *phases), PATIENCE_S)
    except AssertionError:
        return "none"
    return f"{time.time() - min(alert.fired for alert in incident.alerts).timestamp():.1f}"


def measure(servers, channel, programme, flags):
    with ExitStack() as stack:
        sent = [], []
        relays = (Relay(server, kept.append) for server, kept in zip(servers, sent, strict=True))
        urls = [stack.enter_context(relay).url for relay in relays] + [one.url for one in servers]
        chain, row = LiveChain(stack, programme, urls, *flags, channel=channel), []
        for origin, phase in FAULTS.items():
            wait_until(lambda: chain.is_well_for(12), 180)
            chain.feed.phase = phase
            first = seconds_to_evidence(chain, origin, "during")
            row.append(f"{first}, {seconds_to_evidence(chain, origin, 'before', 'during')}")
            time.sleep(8)
            chain.feed.phase = schedule.CLEAN
        found = [f"{one.origin}: {one.cause}" for one in chain.client.incidents(channel)]
    return [*row, ", ".join(f"{traffic(each)[0]:.0f}" for each in sent), "; ".join(found[::-1])]


def evidence_times(folder, videos):
    with ExitStack() as stack:
        url = stack.enter_context(RedisCluster(folder / "cluster")).url
        servers = [
            stack.enter_context(ServerProcess(folder / name, schedule.SERVER_CONFIG, url))
            for name in "12"
        ]
        rows = []
        for video in videos or [None]:
            for name, flags in PROFILES.items() if video is None else [*PROFILES.items()][1:2]:
                recording = video and stack.enter_context(Recording(video))
                programme = footage.looped(recording) if video else footage.generated()
                row = measure(servers, f"channel{len(rows)}", programme, flags)
                rows.append([Path(video or "generated").name, name, *row])
    heads = "Starved: s to during, before", "Loss: s to during, before", "Most kb/s", "Incidents"
    print_table(["Video", "Profile", *heads], rows)


async def flood(services):
    """The CPU time of the round that takes in the alerts, of a review, and of a quiet round."""
    await seed(services, Subject("news"), still=b"still")
    await seed(services, Subject("news", "encoder"), [0.8] * 10, still=b"still")
    for number in range(FLEET):
        home = Subject("news", f"home{number}")
        await seed(services, home, [0.8] * 10, upstream="encoder", still=b"still")
    correlator, spent_ms = Correlator(services), []
    for later_s in 0, 0.5, 2, 30, 30.5:
        started_s = time.process_time()
        await correlator.run_round(time.time() + later_s)
        spent_ms.append(1000 * (time.process_time() - started_s))
    (incident,) = [entry async for entry in services.incidents.listed()]
    return incident.receiver_count, spent_ms[0] + spent_ms[1], *spent_ms[2:]


def main(videos=()):
    with tempfile.TemporaryDirectory() as name:
        with RedisProcess(Path(name) / "redis") as redis:
            figures = with_services(redis.url, flood)
            size = sum(map(redis.client.memory_usage, redis.client.keys("rrvqm:{_incidents}:*")))
        heads = "Receivers", "ms to group", "ms a review", "ms an audit", "ms a round", "kB"
        print_table(heads, [[f"{figure:.0f}" for figure in (*figures, size / 1000)]])
        evidence_times(Path(name), videos)


if __name__ == "__main__":
    main(sys.argv[1:])
