"""Fuzzes all that reads the wire, with atheris (`pip install atheris`).

Run as `python -m benchmarks.fuzz_wire TARGET`, with any of libFuzzer's flags after it.
It stops at any exception but `WireError`, at an input that takes 20 s, and at 1 GB of memory.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import atheris

# Numba cannot compile instrumented code, so the modules that hold kernels are left as they are.
with atheris.instrument_imports(
    include=["rrvqm.wire", "rrvqm.alignment", "rrvqm.detection", "rrvqm.session"]
):
    from rrvqm.warm_up import warm_up_agent, warm_up_server
    from rrvqm.wire.codec import encode
    from tests.support import hostile
    from tests.support.self_scoring import TERMS, SelfScoring


def seeds(target: str) -> list[bytes]:
    if target != "message":
        return [bytes(range(start, start + 64)) for start in range(8)]
    agents = hostile.traffic("compact")
    messages = [m for agent in agents for m in (agent.hello, *agent.messages[:12])]
    own = SelfScoring(*agents, change=lambda relay: messages.append(relay) or relay)
    own.play(agents[1].batches[:24])
    return [encode(m) for m in (*messages, TERMS, *own.fetches[-2:], *own.reports)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=hostile.TARGETS)
    options, flags = parser.parse_known_args()
    warm_up_agent()
    warm_up_server()
    target = hostile.TARGETS[options.target]
    target(b"")
    corpus = Path(tempfile.mkdtemp(prefix="rrvqm-fuzz-"))
    for number, seed in enumerate(seeds(options.target)):
        (corpus / f"seed-{number}").write_bytes(seed)
    limits = ["-max_total_time=600", "-timeout=20", "-rss_limit_mb=1024", "-len_control=0"]
    limits.append(f"-max_len={8192 if options.target in ('message', 'packed') else 128}")
    if options.target in ("conversation", "relays", "sound", "stills"):
        # atheris never frees the result of comparing two arrays: up to 135 kB for each input.
        limits.append("-runs=4000")
    atheris.Setup(
        [sys.argv[0], *limits, f"-artifact_prefix={corpus}/", *flags, str(corpus)], target
    )
    atheris.Fuzz()


if __name__ == "__main__":
    main()
