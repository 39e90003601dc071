"""The thread that reads one shared connection, and hands its bytes to the subscriptions."""

import threading
import time
from collections.abc import Iterator
from contextlib import closing
from itertools import chain

from rrvqm.media.live.pause_detector import PauseDetector
from rrvqm.media.network.backoff import Backoff
from rrvqm.media.network.overflow import ReceiveOverflowError
from rrvqm.media.network.sockets import OtherPayloadError
from rrvqm.media.sharing.connections import Connection
from rrvqm.media.sharing.router import Batch, Router
from rrvqm.media.sharing.subscription import Subscription
from rrvqm.media.ts.packets import HEAD_BYTES, is_transport_stream

_DRAIN_S = 0.3
"""After a pause of this process, what arrives for this long is old, and may end in a gap."""
_RECHECK_S = 0.02
"""How often a sender that is kept waiting looks for room. Half a queue lasts longer than this."""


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


def _hand_over(batches: list[tuple[Subscription, Batch]]) -> None:
    for subscription, batch in batches:
        subscription.put(b"".join(batch.packets), batch.frames)
