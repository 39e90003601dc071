"""An event loop whose time jumps to the next timer, and on which blocking code can run too."""

import asyncio
import contextvars
import selectors
import threading
import time
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from unittest.mock import patch

START_S = 1_800_000_000.0
"""The Unix time at which `time.monotonic()` is 0."""
steps_s = {"wall": 0.0, "redis": 0.0}
"""By how much the servers' wall clock, and Redis's, have been stepped."""


class Process:
    """The tasks and timers that are started under `context`. None runs while it is paused."""

    current = contextvars.ContextVar("process", default=None)

    def __init__(self):
        self.context, self.held, self.log = contextvars.Context(), None, ""
        self.context.run(Process.current.set, self)

    def start_task(self, work):
        return asyncio.get_event_loop().create_task(work, context=self.context.copy())

    def pause(self):
        self.held = []

    def resume(self):
        held, self.held = self.held or [], None
        for handle in held:
            asyncio.get_event_loop().call_soon(_run_unless_paused, handle)


def _run_unless_paused(handle, run=asyncio.Handle._run):
    process = handle._context.get(Process.current)
    if process is not None and process.held is not None:
        process.held.append(handle)
    elif not handle.cancelled():
        run(handle)


class _Thread(threading.Thread):
    """It takes turns with the event loop, so that the two never run at the same time."""

    def __init__(self, work):
        super().__init__(daemon=True)
        self._work, self._loop = work, asyncio.get_running_loop()
        self.outcome = Future()
        self.awaited = SimpleQueue()
        """What the thread waits for, and None once it has its `outcome`."""
        self.answers = SimpleQueue()
        """The result and the exception of each wait."""

    def run(self):
        asyncio._set_running_loop(self._loop)
        try:
            self.outcome.set_result(self._work())
        except BaseException as error:
            self.outcome.set_exception(error)
        self.awaited.put(None)


async def as_thread(function, *arguments, **options):
    """As `asyncio.to_thread`, for a function that blocks only in `time.sleep` or `block_on`.

    If the task is cancelled, the function gets the `CancelledError`.
    """
    thread = _Thread(partial(contextvars.copy_context().run, function, *arguments, **options))
    thread.start()
    while (awaitable := thread.awaited.get()) is not None:
        try:
            thread.answers.put((await awaitable, None))
        except BaseException as error:
            thread.answers.put((None, error))
    return thread.outcome.result()


def block_on(awaitable):
    """Lets everything else run until the result is there. A test or an `as_thread` may call it."""
    if not isinstance(thread := threading.current_thread(), _Thread):
        return asyncio.get_event_loop().run_until_complete(awaitable)
    thread.awaited.put(awaitable)
    result, error = thread.answers.get()
    if error is not None:
        raise error
    return result


def _sleep(seconds, real_sleep=time.sleep):
    thread = threading.current_thread()
    if thread is threading.main_thread() or isinstance(thread, _Thread):
        block_on(asyncio.sleep(seconds))
    else:
        real_sleep(seconds)


class _Selector(selectors.DefaultSelector):
    now_s = 0.0

    def select(self, timeout=None):
        assert timeout is not None, "every task waits for another"
        # As on a real clock, no two turns of the loop come at the same time.
        self.now_s += max(timeout, 1e-6)
        return []


@contextmanager
def scripted_loop():
    """An `asyncio.Runner`. Within it all of `time`'s clocks are scripted, and work takes none."""
    selector = _Selector()
    with (
        patch.dict(steps_s),
        patch("time.monotonic", lambda: selector.now_s),
        patch("time.time", lambda: START_S + selector.now_s + steps_s["wall"]),
        patch("time.thread_time", lambda: 0.0),
        patch("time.sleep", _sleep),
        patch("asyncio.to_thread", as_thread),
        patch("asyncio.Handle._run", _run_unless_paused),
        asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(selector)) as runner,
    ):
        asyncio.set_event_loop(runner.get_loop())
        try:
            yield runner
        finally:
            asyncio.set_event_loop(None)
