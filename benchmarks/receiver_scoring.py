"""What `--scoring receiver` costs a real agent and its link, beside one that the server scores.

Run as `make bench ARGS=receiver_scoring`. Both receivers get the same file, with sound, and have
their levels pinned, so their scores should be the same.
"""

import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks.ladder import print_table
from tests.support import sound
from tests.support.agent_process import AgentProcess
from tests.support.impairments import compressed
from tests.support.proxy import Proxy
from tests.support.servers import ServerProcess, wait_until
from tests.support.video import pictures

FPS, CLIP_S, WATCH_S = 25, 75, 40
SIZE = 640, 360
PINS = "--pin", "gain=1", "--pin", "offset=0"
WINDOW_S = 8


def totals(agent: AgentProcess, link: Proxy) -> tuple[float, ...]:
    process = psutil.Process(agent.process.pid)
    return link.carried["client"], link.carried["server"], sum(process.cpu_times()[:2])


def measure(folder: Path, videos: list[Path], profile: str) -> list[list]:
    with ExitStack() as stack:
        server = stack.enter_context(ServerProcess(folder / profile))
        source = AgentProcess(videos[0], server.url, "news", None, "--profile", profile)
        stack.enter_context(source).wait_connected()
        receivers = {}
        for scoring in "server", "receiver":
            link = stack.enter_context(Proxy(server.port))
            agent = AgentProcess(videos[1], link.url, "news", scoring, "--scoring", scoring, *PINS)
            receivers[scoring] = stack.enter_context(agent), link
        wait_until(lambda: all(len(server.scores("news", one)) > 8 for one in receivers), 90)
        samples = {name: [] for name in receivers}
        for _ in range(WATCH_S + 1):
            for name, receiver in receivers.items():
                samples[name].append(totals(*receiver))
            time.sleep(1)
        scores = {name: server.scores("news", name) for name in receivers}
        assert all(found[-1]["audio"]["offset_ms"] is not None for found in scores.values())
        memory_mb = {
            name: psutil.Process(agent.process.pid).memory_info().rss / 1e6
            for name, (agent, _) in receivers.items()
        }

    known = {tuple(score["source_frames"]): score["vqm"] for score in scores["server"]}
    gaps = [
        abs(score["vqm"] - known[tuple(score["source_frames"])])
        for score in scores["receiver"]
        if tuple(score["source_frames"]) in known
    ]
    rows = []
    for name, series in samples.items():
        up, down, cpu_s = (last - first for first, last in zip(series[0], series[-1], strict=True))
        busiest = max(b[0] - a[0] for a, b in zip(series, series[WINDOW_S:], strict=False))
        rates = f"{up / WATCH_S / 125:.1f} / {busiest / WINDOW_S / 125:.1f}"
        gap = f"{max(gaps):g} in {len(gaps)} scores" if name == "receiver" else ""
        costs = f"{100 * cpu_s / WATCH_S:.1f}%", f"{memory_mb[name]:.0f}"
        rows.append([profile, name, rates, f"{down / WATCH_S / 125:.0f}", *costs, gap])
    return rows


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, clip = Path(scratch), pictures(CLIP_S * FPS, *SIZE, fps=FPS)
        track = sound.programme(CLIP_S)
        videos = [
            sound.write_with_sound(folder / f"{name}.ts", shown, track)
            for name, shown in (("sent", clip), ("received", list(compressed(clip))))
        ]
        rows = [row for profile in ("compact", "full") for row in measure(folder, videos, profile)]
    links = ["Up, kb/s: mean / busiest 8 s", "Down, kb/s"]
    print_table(["Profile", "Scored by", *links, "CPU", "MB", "Largest VQM gap"], rows)


if __name__ == "__main__":
    main()
