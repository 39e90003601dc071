"""The head end: pristine frames for the source agent, and H.264 over UDP for the receivers."""

import socket
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import IO

from rr_cli.demo.chain import Chain
from rr_cli.demo.footage import Footage
from rr_cli.demo.schedule import CLEAN

LOOPBACK = "127.0.0.1"

_MAX_CATCH_UP_S = 1.0
"""A feed that is later than this gives the time up, rather than send a burst of frames."""


def free_udp_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(count)]
        for probe in probes:
            probe.bind((LOOPBACK, 0))
        return [probe.getsockname()[1] for probe in probes]


class Feed(threading.Thread):
    """Plays the footage in real time, until `stop` is called or the source agent has gone.

    Another thread may set `phase` at any time.
    """

    def __init__(self, footage: Footage, source: IO[bytes], ports: Sequence[int]) -> None:
        """`ports` are those of the chain's receivers, in their order."""
        super().__init__(name="rrvqm-feed", daemon=True)
        self.phase = CLEAN
        self.times_behind = 0
        """How often the feed has fallen too far behind to catch up."""
        self.failure: Exception | None = None
        self._footage, self._source = footage, source
        self._ports = ports
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        try:
            with (
                socket.socket(type=socket.SOCK_DGRAM) as sender,
                closing(Chain(self._footage)) as chain,
            ):
                self._send(sender, chain)
        except BrokenPipeError:
            pass  # The source agent has ended, and its own output says why.
        except Exception as error:
            self.failure = error

    def _send(self, sender: socket.socket, chain: Chain) -> None:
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
            sent = chain.transmit(picture, number, self.phase)
            for datagrams, port in zip(sent, self._ports, strict=True):
                for datagram in datagrams:
                    sender.sendto(datagram, (LOOPBACK, port))
            due_s += 1 / fps
            # The pipe blocks until the source agent has started; that time is not made up.
            if time.monotonic() - due_s > _MAX_CATCH_UP_S or number == 0:
                self.times_behind += number > 0
                due_s = time.monotonic() + 1 / fps
