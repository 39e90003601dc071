"""The shared connections of one process, and a player's share of one."""

import threading
from collections.abc import Callable, Generator, Hashable

from rrvqm.errors import InputError
from rrvqm.media.address import Address
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.network.sockets import OtherPayloadError
from rrvqm.media.options import InputOptions
from rrvqm.media.sharing.connections import connection_to
from rrvqm.media.sharing.receiver import Receiver
from rrvqm.media.sharing.subscription import Subscription

_IDLE_INTERVAL_S = 0.1
"""While nothing arrives, an empty piece is yielded this often, so that the caller can stop."""
_CLOSE_WAIT_S = 0.4
"""How long the last player waits for the socket to close. A silent one takes a few seconds."""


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
