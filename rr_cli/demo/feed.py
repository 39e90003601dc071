"""The head end: pristine frames for the source agent, and H.264 over UDP for two receivers."""

import random
import socket
import threading
import time
from contextlib import ExitStack, closing
from typing import IO

from rr_cli.demo.encoder import Encoder
from rr_cli.demo.footage import Footage
from rr_cli.demo.schedule import CLEAN, Phase
from rrvqm.picture import Picture

LOOPBACK = "127.0.0.1"

_BITS_PER_PIXEL = 0.25
"""The normal bit rate, which is generous so that a healthy receiver scores well."""
_LOWEST_BPS = 8000
"""x264 counts in kb/s, so the starved rate of a tiny video must not round down to nothing."""
_MAX_CATCH_UP_S = 1.0
"""A feed that is later than this gives the time up, rather than send a burst of frames."""


def free_udp_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind((LOOPBACK, 0))
        return [probe.getsockname()[1] for probe in probes]


class ReceiverPath:
    """One receiver's encoder and network."""

    def __init__(self, footage: Footage) -> None:
        self._encoder = Encoder(footage.fps)
        self._bitrate_bps = _BITS_PER_PIXEL * footage.width * footage.height * footage.fps
        self._random = random.Random(0)
        self._shown: Picture | None = None

    def transmit(self, picture: Picture, number: int, phase: Phase) -> list[bytes]:
        """Encodes a frame, and returns those of its datagrams that reach the receiver."""
        if self._shown is None or not phase.frozen:
            self._shown = picture
        bitrate_bps = max(_LOWEST_BPS, round(self._bitrate_bps * phase.bitrate_share))
        datagrams = self._encoder.encode(self._shown, number, bitrate_bps)
        return [datagram for datagram in datagrams if self._random.random() >= phase.loss]

    def close(self) -> None:
        self._encoder.close()


class Feed(threading.Thread):
    """Plays the footage in real time, until `stop` is called or the source agent has gone.

    Another thread may set `phase` at any time.
    """

    def __init__(
        self, footage: Footage, source: IO[bytes], healthy_port: int, troubled_port: int
    ) -> None:
        super().__init__(name="rrvqm-feed", daemon=True)
        self.phase = CLEAN
        self.times_behind = 0
        """How often the feed has fallen too far behind to catch up."""
        self.failure: Exception | None = None
        self._footage, self._source = footage, source
        self._ports = (healthy_port, troubled_port)
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        try:
            with (
                socket.socket(type=socket.SOCK_DGRAM) as sender,
                closing(ReceiverPath(self._footage)) as healthy,
                closing(ReceiverPath(self._footage)) as troubled,
            ):
                self._send(sender, (healthy, troubled))
        except BrokenPipeError:
            pass  # The source agent has ended, and its own output says why.
        except Exception as error:
            self.failure = error

    def _send(self, sender: socket.socket, paths: tuple[ReceiverPath, ReceiverPath]) -> None:
        footage, fps = self._footage, self._footage.fps
        header = f"YUV4MPEG2 W{footage.width} H{footage.height} F{fps.numerator}:{fps.denominator}"
        self._source.write(f"{header} Ip C420mpeg2\n".encode())
        due_s = time.monotonic()
        for number, picture in enumerate(footage.pictures):
            if self._stopping.wait(due_s - time.monotonic()):
                return
            planes = (plane.tobytes() for plane in (picture.y, picture.cb, picture.cr))
            self._source.write(b"".join([b"FRAME\n", *planes]))
            self._source.flush()
            for path, phase, port in zip(paths, (CLEAN, self.phase), self._ports, strict=True):
                for datagram in path.transmit(picture, number, phase):
                    sender.sendto(datagram, (LOOPBACK, port))
            due_s += 1 / fps
            # The pipe blocks until the source agent has started; that time is not made up.
            if time.monotonic() - due_s > _MAX_CATCH_UP_S or number == 0:
                self.times_behind += number > 0
                due_s = time.monotonic() + 1 / fps
