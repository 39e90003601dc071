"""Running jobs and decoders on other threads, with a bound on how much may wait in memory."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

_T = TypeVar("_T")

_READ_AHEAD_ITEMS = 6
"""About a slice of frames. More would smooth uneven decoding further, and cost memory."""
_WAITING_JOBS = 2
"""Jobs that may wait for a thread. They keep the threads busy, and each holds a slice's frames."""
_CLOSE_POLL_S = 0.002
"""How often a reader that is being closed is unblocked, in case it waits on a full queue."""


class Workers:
    """A pool of threads. With `threads` at 1 there is none, and the caller does all the work."""

    def __init__(self, threads: int, read_ahead: bool = True) -> None:
        self._read_ahead = read_ahead and threads > 1
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._room = threading.Semaphore(threads + _WAITING_JOBS)

    def submit(self, job: Callable[[], _T]) -> Future[_T]:
        """Blocks while the pool is full. Jobs start in order, so one may wait for an earlier."""
        if self._pool is None:
            done: Future[_T] = Future()
            done.set_result(job())
            return done
        self._room.acquire()
        future = self._pool.submit(job)
        future.add_done_callback(lambda _: self._room.release())
        return future

    def ahead(self, items: Iterator[_T]) -> Generator[_T, None, None]:
        """Yields `items`, which another thread reads a few ahead of the caller.

        Close the result before using the source of `items` again: that stops the thread.
        """
        if not self._read_ahead:
            for item in items:  # noqa: UP028 - `yield from` would close `items` too.
                yield item
            return
        made: queue.Queue[tuple[_T] | BaseException | None] = queue.Queue(_READ_AHEAD_ITEMS)
        closed = threading.Event()
        thread = threading.Thread(target=_fill, args=(items, made, closed), daemon=True)
        thread.start()
        try:
            while (entry := made.get()) is not None:
                if isinstance(entry, BaseException):
                    raise entry
                yield entry[0]
        finally:
            closed.set()
            while thread.is_alive():
                with suppress(queue.Empty):
                    made.get_nowait()
                thread.join(_CLOSE_POLL_S)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _fill(
    items: Iterator[_T],
    made: queue.Queue[tuple[_T] | BaseException | None],
    closed: threading.Event,
) -> None:
    """Queues each item in a tuple, and then None for the end or the exception that came first."""
    try:
        for item in items:
            made.put((item,))
            if closed.is_set():
                return
        made.put(None)
    except Exception as error:
        made.put(error)
