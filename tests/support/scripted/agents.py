"""The product's agents, with tasks in place of their threads, and live video that a test makes."""

import asyncio
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from fractions import Fraction
from os import PathLike
from unittest.mock import patch

from rr_agent.agent import make_agent
from rr_agent.uplink import Uplink
from rrvqm.errors import InputError, RrvqmError
from rrvqm.media import NoSignal, Player
from rrvqm.media.network.sockets import PROBE_ALLOWANCE_S, SIGNAL_LOST_S
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats
from tests.support.head_end import agent_settings
from tests.support.scripted.clock import Process, as_thread, block_on

_FLUSH_POLL_S = 0.05


class LiveInput:
    """Plays a feed that is on air whether or not anyone watches, in place of a `Player`.

    Frame `number` is due at `number / fps` on the monotonic clock. `video` gives its Picture or its
    decoded Frame, or None where there is no signal.
    """

    name, backlog_s = "scripted", 0.0

    def __init__(self, video, fps):
        self.is_hung = self.has_failed = self._is_stopped = False
        self._video, self._fps = video, Fraction(fps)
        self._frames = self._corrupt_packets = 0

    def __iter__(self):
        seen_s, fps = time.monotonic(), self._fps
        first = number = int(seen_s * fps)
        while not self._is_stopped:
            number += 1
            due_s = float(number / fps)
            time.sleep(max(due_s - time.monotonic(), 0))
            if self.has_failed:
                raise InputError("the capture has ended")
            if self.is_hung:
                continue
            if (shown := self._video(number)) is None:
                allowed_s = SIGNAL_LOST_S + (0 if self._frames else PROBE_ALLOWANCE_S)
                yield NoSignal(seen_s if due_s - seen_s > allowed_s else None)
                continue
            frame = shown if isinstance(shown, Frame) else Frame(shown, 0.0, fps)
            is_return = self._frames > 0 and due_s - seen_s > SIGNAL_LOST_S
            self._frames, seen_s = self._frames + 1, due_s
            self._corrupt_packets = frame.corrupt_packets
            time_s = float((number - first - 1) / fps)
            yield replace(frame, time_s=time_s, seen_s=due_s, after_break=is_return)

    def take_overload(self):
        return None

    def stop(self):
        self._is_stopped = True

    def stats(self):
        return InputStats(frames=self._frames, corrupt_packets=self._corrupt_packets)


class Agent(Process):
    """What `rrvqm agent` runs, on a file or a `LiveInput`. Without a `receiver` it is a source.

    `fields` are those of `AgentSettings`. `error` is what has ended it, as the command prints it.
    """

    def __init__(self, video, link, channel, receiver=None, *, loop=False, **fields):
        super().__init__()
        self.channel, self.receiver, self.error = channel, receiver, None
        settings = replace(agent_settings("-", channel, receiver=receiver), endpoint=link, **fields)

        def run():
            with ExitStack() as stack:
                is_file = isinstance(video, PathLike)
                player = stack.enter_context(Player(str(video), loop=loop)) if is_file else video
                self._agent = make_agent(player, settings)
                try:
                    self._agent.run(reports_loss=not is_file)
                except RrvqmError as error:
                    self.error = error

        self._task = self.start_task(as_thread(run))

    @property
    def is_running(self):
        return not self._task.done()

    def wait(self):
        """Returns the `error` once it has ended."""
        block_on(asyncio.wait_for(self._task, 600))
        return self.error

    def stop(self):
        """Stops it as SIGTERM does, and returns the `error`."""
        self._agent.stop()
        return self.wait()

    def kill(self):
        """Raises what has crashed it."""
        if not self._task.cancel() and not self._task.cancelled():
            self._task.result()
        self.resume()


@contextmanager
def uplinks_on_the_loop():
    """Each `Uplink` runs as a task of the scripted loop, and not on a thread with its own."""

    async def stay_connected(uplink):
        try:
            await uplink._stay_connected()
        except Exception as error:
            uplink._failure = error

    def start(uplink):
        uplink._loop = asyncio.get_running_loop()
        uplink._task = asyncio.create_task(stay_connected(uplink))

    def flush(uplink, timeout_s, is_flushed=Uplink.flush):
        deadline_s = time.monotonic() + timeout_s
        while not is_flushed(uplink, 0) and time.monotonic() < deadline_s:
            time.sleep(_FLUSH_POLL_S)
        return is_flushed(uplink, 0)

    with patch.multiple(Uplink, _start=start, flush=flush, close=lambda one: one._task.cancel()):
        yield
