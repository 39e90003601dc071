"""The signals that stop and reload agents."""

import signal
from queue import SimpleQueue

STOP_SIGNALS = signal.SIGINT, signal.SIGTERM


class Signals:
    """Queues each request to stop or to reload, from the moment that it is made.

    A `SimpleQueue` is the one kind that a signal handler may safely write to.
    """

    def __init__(self) -> None:
        self.stops: SimpleQueue[int] = SimpleQueue()
        self.reloads: SimpleQueue[int] = SimpleQueue()
        for number in STOP_SIGNALS:
            signal.signal(number, lambda received, _: self.stops.put(received))
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, self._ask_for_reload)

    def _ask_for_reload(self, received: int, _frame: object) -> None:
        if self.reloads.empty():  # One that is still waiting will read the latest file anyway.
            self.reloads.put(received)
