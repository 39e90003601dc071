"""Running work on other threads with a bound on what waits, or on this one."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import TypeVar

_T = TypeVar("_T")
_READ_AHEAD = 6


class Workers:
    """With one thread, everything runs at once in the caller's."""

    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads) if threads > 1 else None
        self._room = threading.Semaphore(threads + 2)

    def submit(self, job: Callable[[], _T]) -> Future[_T]:
        """Jobs start in order, so one may wait for an earlier one."""
        if self._pool is None:
            done: Future[_T] = Future()
            done.set_result(job())
            return done
        self._room.acquire()
        future = self._pool.submit(job)
        future.add_done_callback(lambda _: self._room.release())
        return future

    def ahead(self, items: Iterator[_T]) -> Generator[_T, None, None]:
        """The same items, made a little ahead of need. Close it before using their maker again."""
        if self._pool is None:
            for item in items:  # noqa: UP028 - `yield from` would close `items` too.
                yield item
            return
        made: queue.Queue[tuple[_T] | BaseException | None] = queue.Queue(_READ_AHEAD)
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
                thread.join(0.002)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _fill(
    items: Iterator[_T],
    made: queue.Queue[tuple[_T] | BaseException | None],
    closed: threading.Event,
) -> None:
    try:
        for item in items:
            made.put((item,))
            if closed.is_set():
                return
        made.put(None)
    except Exception as error:
        made.put(error)
