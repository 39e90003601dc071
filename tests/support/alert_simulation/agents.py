"""The product's agents, with scripted video as input and asyncio tasks in place of threads."""

import asyncio
import time
from fractions import Fraction
from functools import cache

from rr_agent.agent import UplinkSettings
from rr_agent.destination import DestinationAgent
from rr_agent.source import SourceAgent
from rr_agent.uplink import Uplink
from rr_cli.demo.scene import Scene
from rrvqm.extraction.tap import BATCH_S
from rrvqm.media import NoSignal
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats, Pins

FPS = 10
_SIZE = 128, 96
_SILENCE_S = _PROBE_S = 2.0
"""These are the live input's own values."""
_PARTING_S = 1.0
_GOODBYE_S = 6.0


@cache
def _scene(programme):
    return Scene(*_SIZE, FPS, programme)


@cache
def picture(number, programme=3):
    return _scene(programme).picture(number)


class _Player:
    """`video` gives the picture at a frame number, or None where there is no signal."""

    name, backlog_s = "scripted", 0.0

    def __init__(self, video):
        self._video, self._frames = video, 0
        self._seen_s = time.monotonic()
        self._first = self._next = int(self._seen_s * FPS) + 1

    def due(self):
        now_s = time.monotonic()
        while (seen_s := self._next / FPS) <= now_s:
            if (shown := self._video(self._next)) is not None:
                is_return = self._frames > 0 and seen_s - self._seen_s > _SILENCE_S
                time_s = (self._next - self._first) / FPS
                yield Frame(shown, time_s, Fraction(FPS), seen_s=seen_s, after_break=is_return)
                self._frames, self._seen_s = self._frames + 1, seen_s
            self._next += 1
        if now_s - self._seen_s > 1 / FPS:
            is_lost = now_s - self._seen_s > _SILENCE_S + (0 if self._frames else _PROBE_S)
            yield NoSignal(self._seen_s if is_lost else None)

    def take_overload(self):
        return None

    def stop(self):
        pass

    def stats(self):
        return InputStats(frames=self._frames)


class TaskUplink(Uplink):
    """Runs on the test's loop. `flush` cannot block, so `close` waits in its place."""

    def _start(self):
        self._loop = asyncio.get_running_loop()
        self._task = self._loop.create_task(self._follow(self._endpoint.uplink))
        self._endpoint.uplink = self._task

    async def _follow(self, before):
        if before is not None:
            await asyncio.wait([before])
        await self._stay_connected()

    def send(self, batch):
        self._enqueue(batch)

    def flush(self, timeout_s):
        return True

    def close(self):
        self._loop.call_later(_PARTING_S if self.is_connected else 0, self._task.cancel)


class AgentHost:
    """The machine that one agent runs on. Without a `receiver` it is the source's."""

    def __init__(self, channel, receiver, video, route, scores_itself):
        self.route, self.is_hung = route, False
        self._link = UplinkSettings(
            route, channel, scoring="receiver" if scores_itself else "server"
        )
        self._receiver, self._video = receiver, video
        self._task = route.uplink = None

    def start(self):
        player = _Player(self._video)
        if self._receiver is None:
            self._agent = SourceAgent(player, self._link, "full", 500_000)
        else:
            self._agent = DestinationAgent(player, self._link, self._receiver, Pins(), 1 << 28)
        self._task = asyncio.create_task(self._play(player))

    def kill(self):
        """Raises what has ended the agent before its time, such as a refusal for good."""
        for task in filter(None, (self._task, self.route.uplink)):
            if not task.cancel() and not task.cancelled():
                task.result()

    async def stop(self):
        """Stops as on SIGTERM: the agent sends its last batch first."""
        self._task.cancel()
        self._agent._send(end=True)
        if (uplink := self._agent._uplink) is not None and uplink.is_connected:
            await asyncio.wait([self.route.uplink], timeout=_GOODBYE_S)
        self.kill()

    async def lose_pipe(self):
        """Ends as an agent does whose capture has ended: it waits for a signal, and gets none."""
        self._task.cancel()
        failed_s = time.monotonic()
        await asyncio.sleep(_SILENCE_S)
        self._agent._take(NoSignal(failed_s))
        self._agent.stop(hands_over=True)
        await self.stop()

    async def _play(self, player):
        while True:
            uplink = self._agent._uplink
            await asyncio.sleep(uplink.batch_s if uplink else BATCH_S)
            if not self.is_hung:
                for item in player.due():
                    self._agent._take(item)
                self._agent._send(end=False)
