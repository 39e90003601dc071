"""A process's shared connections, the thread that reads each, and a player's share of one."""

import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import chain

from rrvqm.errors import InputError
from rrvqm.media.address import WEB_SCHEMES, Address
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.external import reception
from rrvqm.media.live.pause_detector import PauseDetector
from rrvqm.media.network import sockets
from rrvqm.media.network.backoff import Backoff
from rrvqm.media.network.sockets import OtherPayloadError, ReceiveOverflowError
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import PartReader
from rrvqm.media.sharing.router import Batch, Router
from rrvqm.media.ts.packets import HEAD_BYTES, is_transport_stream

_IDLE_INTERVAL_S = 0.1
"""While nothing arrives, an empty piece is yielded this often, so that the caller can stop."""
_CLOSE_WAIT_S = 0.4
"""How long the last player waits for the socket to close. A silent one takes a few seconds."""

_DRAIN_S = 0.3
"""After a pause of this process, what arrives for this long is old, and may end in a gap."""
_RECHECK_S = 0.02
"""How often a sender that is kept waiting looks for room. Half a queue lasts longer than this."""

MAX_QUEUE_BYTES = 16 << 20
"""Bounds the memory for a player that has stopped reading. It is 1.6 s of a whole 80 Mb/s
multiplex, and a player that has chosen its programme gets only a share of that.
"""


@dataclass(frozen=True, slots=True)
class Connection:
    """How to receive a stream that a player can join at any point."""

    key: Hashable
    """It is equal for the addresses that name one stream."""
    name: str
    receive: Callable[[], Generator[bytes, None, None]]
    """Connects, and yields the bytes. Raises InputError or `OtherPayloadError`."""
    sender_can_wait: bool
    """True if nothing is lost when the bytes are read late."""


class Subscription:
    """A thread-safe queue of bytes, whose writer never waits.

    If it overflows, it counts the frames that it drops and is interrupted. The player then opens
    another, so that the gap is not mistaken for loss in the network.
    """

    def __init__(self, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._pieces: deque[bytes] = deque()
        self._bytes = self._frames = 0
        self._changed = threading.Condition()
        self._has_ended = False
        self.failure: Exception | None = None
        """Why the connection ended, unless it simply came to its end."""
        self.is_interrupted = False
        """True once this process has left a gap in the bytes. No more are given."""

    @property
    def is_half_full(self) -> bool:
        return 2 * self._bytes > MAX_QUEUE_BYTES

    def put(self, piece: bytes, frames: int) -> None:
        with self._changed:
            if self.is_interrupted:
                self._diagnostics.count_dropped(frames)
                return
            self._pieces.append(piece)
            self._bytes, self._frames = self._bytes + len(piece), self._frames + frames
            self._changed.notify()
            if self._bytes > MAX_QUEUE_BYTES:
                self.interrupt()

    def interrupt(self) -> None:
        with self._changed:
            self._diagnostics.count_dropped(self._frames)
            self._pieces.clear()
            self._bytes, self._frames, self.is_interrupted = 0, 0, True
            self._changed.notify()

    def end(self, failure: Exception | None) -> None:
        with self._changed:
            self.failure, self._has_ended = failure, True
            self._changed.notify()

    def take(self, timeout_s: float) -> bytes | None:
        """All the queued bytes, which are none on a timeout. None at the end."""
        with self._changed:
            if not (self._pieces or self._has_ended or self.is_interrupted):
                self._changed.wait(timeout_s)
            if not self._pieces:
                return None if self._has_ended or self.is_interrupted else b""
            pieces, self._pieces = self._pieces, deque()
            self._bytes = self._frames = 0
        return b"".join(pieces)


class Receiver:
    """Connects when there is a subscription, and stays connected until it has no players.

    A failure ends every subscription with its cause, and an overflow of the socket interrupts them.
    All the methods are thread-safe.
    """

    def __init__(self, connection: Connection) -> None:
        self.name = connection.name
        self.has_other_payload = False
        """True once the input has proved to be one that each player has to open for itself."""
        self._connection = connection
        self._changed = threading.Condition()
        self._players = 0
        self._programs: dict[Subscription, int | None] = {}
        """It is replaced and never altered, so the thread can read it without the lock."""
        self._thread: threading.Thread | None = None

    @property
    def is_idle(self) -> bool:
        """True if it has no players, and its socket is closed."""
        with self._changed:
            return self._thread is None

    def add_player(self) -> None:
        with self._changed:
            self._players += 1
            if self._thread is None:
                # A daemon for the same reason as `ReaderThread`.
                self._thread = threading.Thread(target=self._run, name="rrvqm-shared", daemon=True)
                self._thread.start()

    def remove_player(self, wait_s: float) -> None:
        """If it was the last, waits up to `wait_s` for the connection to close."""
        with self._changed:
            self._players -= 1
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._players or self._thread is None, wait_s)

    def subscribe(self, subscription: Subscription, program: int | None) -> None:
        with self._changed:
            self._programs = self._programs | {subscription: program}
            self._changed.notify_all()

    def set_program(self, subscription: Subscription, program: int | None) -> None:
        with self._changed:
            if subscription in self._programs:
                self.subscribe(subscription, program)

    def unsubscribe(self, subscription: Subscription) -> None:
        with self._changed:
            self._programs = {s: p for s, p in self._programs.items() if s is not subscription}

    def _run(self) -> None:
        backoff = Backoff()
        while self._wait_for_subscription(backoff):
            backoff.begin_attempt(time.monotonic())
            failure = None
            try:
                with closing(self._connection.receive()) as pieces:
                    self._distribute(self._while_wanted(pieces), backoff)
            except Exception as error:
                failure = error
            with self._changed:
                self.has_other_payload = isinstance(failure, OtherPayloadError)
                ended, self._programs = self._programs, {}
            for subscription in ended:
                if isinstance(failure, ReceiveOverflowError):
                    subscription.interrupt()
                else:
                    subscription.end(failure)

    def _wait_for_subscription(self, backoff: Backoff) -> bool:
        """Returns False if the last player has gone instead. The thread must then end."""
        with self._changed:
            self._changed.wait_for(lambda: not self._players, backoff.wait_s(time.monotonic()))
            self._changed.wait_for(lambda: self._programs or not self._players)
            if not self._players:
                self._thread = None
                self._changed.notify_all()
            return self._players > 0

    def _while_wanted(self, pieces: Iterator[bytes]) -> Iterator[bytes]:
        """The pieces, until the last player goes. It leaves out what a pause has made stale."""
        stale_until_s = 0.0
        with closing(PauseDetector()) as pause_detector:
            for piece in pieces:
                if not self._players:
                    return
                if self._connection.sender_can_wait:
                    self._wait_for_room()
                elif pause_detector.take().is_long:
                    stale_until_s = time.monotonic() + _DRAIN_S
                    for subscription in self._programs:
                        subscription.interrupt()
                if not stale_until_s or time.monotonic() > stale_until_s:
                    yield piece

    def _wait_for_room(self) -> None:
        """Slows a sender that is faster than real time, but only if that delays no player."""
        while (subscriptions := self._programs) and all(s.is_half_full for s in subscriptions):
            time.sleep(_RECHECK_S)

    def _distribute(self, pieces: Iterator[bytes], backoff: Backoff) -> None:
        head = b""
        while len(head) < HEAD_BYTES and (piece := next(pieces, None)) is not None:
            head += piece
        if head:
            backoff.succeeded()
        if not is_transport_stream(head):
            for piece in chain([head], pieces):
                for subscription in self._programs:
                    subscription.put(piece, 0)
            return
        router: Router[Subscription] = Router()
        routed = None
        try:
            for piece in chain([head], pieces):
                if routed is not self._programs:
                    router.set_readers(routed := self._programs)
                _hand_over(router.route(piece))
        finally:
            _hand_over(router.flush())


class SharedInput:
    """One player's share of a connection, which stays open while the player reopens its input."""

    def __init__(self, receiver: Receiver, diagnostics: Diagnostics) -> None:
        self._receiver, self._diagnostics = receiver, diagnostics
        self._subscription: Subscription | None = None
        receiver.add_player()

    @property
    def is_interrupted(self) -> bool:
        """True if the latest `pieces` were cut short because this process fell behind."""
        return self._subscription is not None and self._subscription.is_interrupted

    def take_interruption(self) -> bool:
        """Returns `is_interrupted`, and resets it. Call it when the `pieces` have been closed."""
        was_interrupted, self._subscription = self.is_interrupted, None
        return was_interrupted

    def pieces(self, chosen_program: Callable[[], int | None]) -> Generator[bytes, None, None]:
        """Yields the bytes from now on. Once a programme is chosen, the others are left out.

        Raises InputError if the connection fails, and `OtherPayloadError` if it cannot be shared.
        """
        receiver, program = self._receiver, chosen_program()
        if receiver.has_other_payload:
            raise OtherPayloadError
        subscription = self._subscription = Subscription(self._diagnostics)
        receiver.subscribe(subscription, program)
        try:
            while (piece := subscription.take(_IDLE_INTERVAL_S)) is not None:
                yield piece
                if program != chosen_program():
                    receiver.set_program(subscription, program := chosen_program())
        finally:
            receiver.unsubscribe(subscription)
        if isinstance(failure := subscription.failure, InputError):
            # The player that made the connection may spell the address in another way.
            cause = str(failure).removeprefix(f"{receiver.name}: ")
            raise type(failure)(f"{self._diagnostics.name}: {cause}")
        if failure is not None:
            raise failure

    def close(self) -> None:
        self._receiver.remove_player(_CLOSE_WAIT_S)


class Multiplexes:
    """Lets the players of one live address share one socket or connection. It is thread-safe.

    Make one for the process, and give it to each `Player`. It needs no closing, since a connection
    closes with its last player.
    """

    def __init__(self) -> None:
        self._receivers: dict[Hashable, Receiver] = {}
        self._lock = threading.Lock()

    def share(
        self, address: Address, options: InputOptions, diagnostics: Diagnostics
    ) -> SharedInput | None:
        """None if the input is not of a kind that can be shared."""
        if (connection := connection_to(address, options)) is None:
            return None
        with self._lock:
            # One that is still closing is used again, since its port could not be bound twice.
            self._receivers = {k: one for k, one in self._receivers.items() if not one.is_idle}
            if connection.key not in self._receivers:
                self._receivers[connection.key] = Receiver(connection)
            return SharedInput(self._receivers[connection.key], diagnostics)


def connection_to(address: Address, options: InputOptions) -> Connection | None:
    """None if each player has to open the input for itself."""
    if address.is_datagram and (url := sockets.byte_stream_url(address)) is not None:
        # `udp://@group`, `udp://group` and `rtp://group` are all the same socket.
        place, _, query = url.partition("://")[2].partition("?")
        key = place.strip("@/").lower(), frozenset(filter(None, query.split("&")))
        return Connection(key, address.name, partial(sockets.receive, url, address, options), False)
    if address.is_external:
        return Connection(address.target, address.name, partial(reception.receive, address), False)
    if address.scheme in WEB_SCHEMES and not address.is_manifest:
        receive = partial(_web_transport_stream, address, options)
        trust = options.ca_file, options.verify
        return Connection((address.target, trust), address.name, receive, True)
    return None


def _web_transport_stream(address: Address, options: InputOptions) -> Generator[bytes, None, None]:
    from rrvqm.media.network.web import WebClient  # Its HTTP client is slow to import.

    with (
        closing(WebClient(address.target, address.name, options)) as client,
        closing(client.get(address.target, 0)) as download,
    ):
        stream = PartReader(iter(download))
        head = stream.head(HEAD_BYTES)
        stream.check()
        if download.length is not None or (head and not is_transport_stream(head)):
            raise sockets.OtherPayloadError
        yield from stream.rest()


def _hand_over(batches: list[tuple[Subscription, Batch]]) -> None:
    for subscription, batch in batches:
        subscription.put(b"".join(batch.packets), batch.frames)
