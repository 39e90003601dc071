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
from rr_cli.demo.soundtrack import Soundtrack
from rr_cli.demo.source_pipe import NutPacker, Y4mPacker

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

    def __init__(
        self,
        footage: Footage,
        source: IO[bytes],
        ports: Sequence[int],
        soundtrack: Soundtrack | None = None,
    ) -> None:
        """`ports` are those of the chain's receivers, in their order."""
        super().__init__(name="rrvqm-feed", daemon=True)
        self.phase = CLEAN
        self.times_behind = 0
        """How often the feed has fallen too far behind to catch up."""
        self.failure: Exception | None = None
        self._footage, self._source = footage, source
        self._ports, self._soundtrack = ports, soundtrack
        self._stopping = threading.Event()

    def stop(self) -> None:
        self._stopping.set()

    def run(self) -> None:
        footage, sound = self._footage, self._soundtrack
        try:
            with (
                socket.socket(type=socket.SOCK_DGRAM) as sender,
                closing(NutPacker(footage, sound) if sound else Y4mPacker(footage)) as packer,
                closing(Chain(footage, sound)) as chain,
            ):
                self._send(sender, packer, chain)
        except BrokenPipeError:
            pass  # The source agent has ended, and its own output says why.
        except Exception as error:
            self.failure = error

    def _send(self, sender: socket.socket, packer: NutPacker | Y4mPacker, chain: Chain) -> None:
        footage, fps = self._footage, self._footage.fps
        due_s = time.monotonic()
        for number, picture in enumerate(footage.pictures):
            if self._stopping.wait(due_s - time.monotonic()):
                return
            self._source.write(packer.pack(picture, number))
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
