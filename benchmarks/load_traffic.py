"""Records the real agents whose traffic `benchmarks.load` plays."""

import sys
import tempfile
from contextlib import ExitStack, closing
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from rr_cli.demo.encoder import AudioFormat, Encoder, samples_due
from rr_cli.demo.scene import Scene, Soundtrack
from rrvqm.wire.codec import decode_from_agent
from tests.support.agent_process import AgentProcess
from tests.support.report_traffic import RecordedReports
from tests.support.servers import ServerProcess
from tests.support.traffic import Recorded, Relay, save
from tests.support.video import UdpSender, free_udp_port

FPS = 30
CLIP_S = 58
# What a compact receiver costs the server does not depend on its frame size.
VIDEO = {"compact": ((640, 360), 600_000), "full": ((1920, 1080), 4_000_000)}
"""The size, and the bit rate that the receivers get."""
SOUND = AudioFormat("mp2", "stereo", 192_000)


class Kind(NamedTuple):
    """A kind of receiver. One that scores itself fetches more often if its delay is short."""

    profile: str
    scoring: str
    delay_s: float
    has_sound: bool = False

    def __str__(self) -> str:
        return f"{self.profile}-{self.scoring}-{self.delay_s:g}s" + "-sound" * self.has_sound


def recordings(folder: Path, kind: Kind) -> tuple[Recorded, Recorded | RecordedReports]:
    """The source's and the destination's traffic, which is recorded unless `folder` has it."""
    paths = [folder / f"{kind}-{role}.msgpack" for role in ("source", "destination")]
    if not all(path.exists() for path in paths):
        for path, messages in zip(paths, _record(kind), strict=True):
            if _has_shed(messages):
                sys.exit(
                    "the agents could not keep up while they were recorded: the machine is busy"
                )
            save(path, messages)
    destination = RecordedReports if kind.scoring == "receiver" else Recorded
    return Recorded(paths[0]), destination(paths[1])


def _broadcast(kind: Kind, bitrate_bps: int) -> list[list[bytes]]:
    """The datagrams of each frame."""
    fps, scene, soundtrack = Fraction(FPS), Scene(*VIDEO[kind.profile][0], FPS), Soundtrack()
    coded = []
    with closing(Encoder(fps, audio=SOUND if kind.has_sound else None)) as encoder:
        for number in range(CLIP_S * FPS):
            encoder.add_sound(soundtrack.samples(*samples_due(number, fps)))
            coded.append(encoder.encode(scene.picture(number), number, bitrate_bps))
    return coded


def _record(kind: Kind) -> tuple[list[bytes], list[bytes]]:
    _, bitrate_bps = VIDEO[kind.profile]
    sent = _broadcast(kind, 3 * bitrate_bps)
    received = [[]] * round(kind.delay_s * FPS) + _broadcast(kind, bitrate_bps)
    ports, heard = (free_udp_port(), free_udp_port()), ([], [])
    roles = (None, "--profile", kind.profile), ("recorded", "--scoring", kind.scoring)
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        server, agents = stack.enter_context(ServerProcess(scratch)), []
        for port, messages, role in zip(ports, heard, roles, strict=True):
            url = stack.enter_context(Relay(server, messages.append)).url
            agent = AgentProcess(f"udp://127.0.0.1:{port}", url, "load", *role)
            agents.append(stack.enter_context(agent))
        agents[1].wait_connected()
        with UdpSender(sent, ports[0], fps=FPS) as sender, UdpSender(received, ports[1], fps=FPS):
            sender.wait()
            for agent in reversed(agents):
                assert agent.stop() == 0, agent.log
    return _last_run(heard[0]), heard[1]


def _last_run(messages: list[bytes]) -> list[bytes]:
    """A source that waited for its video had a run without any before."""
    kinds = [type(decode_from_agent(data)).__name__ for data in messages]
    first = len(kinds) - 1 - kinds[::-1].index("Hello")
    rest = zip(messages[first + 1 :], kinds[first + 1 :], strict=True)
    # The run before may have sent its last batch after this one's hello.
    own = [data for data, kind in rest if kind != "Batch" or not decode_from_agent(data).handover]
    return [messages[first], *own]


def _has_shed(messages: list[bytes]) -> bool:
    stats = [getattr(decode_from_agent(data), "stats", None) for data in messages]
    return any(one.shed_slices for one in stats if one)
