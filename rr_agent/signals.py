"""The signals that stop and reload agents. It imports nothing slow, so that none is missed."""

import signal
from collections.abc import Callable
from queue import SimpleQueue


def on_stop(handler: Callable[[], None]) -> None:
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda *_: handler())


class Signals:
    """Queues a head-end's requests to stop and to reload, from the moment that it is made.

    A `SimpleQueue` is the one kind that a signal handler may safely write to.
    """

    def __init__(self) -> None:
        self.stops: SimpleQueue[bool] = SimpleQueue()
        self.reloads: SimpleQueue[int] = SimpleQueue()
        on_stop(lambda: self.stops.put(True))
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._ask_for_reload)

    def _ask_for_reload(self, received: int, _frame: object) -> None:
        if self.reloads.empty():  # One that is still waiting will read the latest file anyway.
            self.reloads.put(received)
