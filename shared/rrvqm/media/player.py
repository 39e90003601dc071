"""Playing any input in real time, as the agents need it."""

import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Self

from rrvqm.errors import InputError
from rrvqm.media.address import Address, Kind, locate
from rrvqm.media.decoding.pipeline import FramePipeline, decode_to_end
from rrvqm.media.demux.input import Input
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.live.playback import LivePlayback
from rrvqm.media.options import InputOptions
from rrvqm.media.sharing.multiplexes import Multiplexes
from rrvqm.media.timing.timeline import Timeline
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats

_NO_SIGNAL_INTERVAL_S = 0.1
"""While no frame is due, the consumer gets control this often, so that it can send its batches."""


@dataclass(frozen=True, slots=True)
class NoSignal:
    """Yielded while no frame is due. It is a lost signal only if `since_s` is set."""

    since_s: float | None
    """When the last frame before the loss was seen, on the clock of `time.monotonic()`."""


class Player:
    """Iterating yields each frame when it is due, and `NoSignal` every 0.1 s in between.

    Raises InputError for an unusable file or pipe. A network input is retried for ever, unless it
    is a file on a web server, which ends as any file does. Players that are given the same
    `multiplexes` receive a live transport stream only once between them. With `is_capture`, the end
    of a pipe raises InputError too.
    """

    def __init__(
        self,
        url: str,
        options: InputOptions | None = None,
        loop: bool = False,
        multiplexes: Multiplexes | None = None,
        is_capture: bool = False,
    ) -> None:
        address, options = locate(url), options or InputOptions()
        self.name = address.name
        self._diagnostics = Diagnostics(self.name, live=True)
        self._stopped = False
        self._may_end = not (is_capture and address.kind is Kind.PIPE)
        self._next_read_due_s: float | None = None
        """When a consumer that keeps up would ask for the next item."""
        self._playback: FilePlayback | LivePlayback
        file = Input(address, options, self._diagnostics) if address.kind is Kind.FILE else None
        if file is not None and file.finite:
            self._playback = FilePlayback(file, address, options, self._diagnostics, loop)
        else:
            if file is not None:
                file.close()  # It is a playlist that is still being written.
            self._playback = LivePlayback(
                address, options, self._diagnostics, loop, lambda: self.backlog_s, multiplexes
            )
        self._items = self._play()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self._playback.close()

    def __iter__(self) -> Iterator[Frame | NoSignal]:
        return self._items

    @property
    def backlog_s(self) -> float:
        """How far the consumer is behind real time. Frames that arrive late do not add to it."""
        due_s = self._next_read_due_s
        return 0.0 if due_s is None or self._stopped else max(0.0, time.monotonic() - due_s)

    def take_overload(self) -> float | None:
        """Since when this process has itself lost video, if it has at all since the last call."""
        return self._playback.take_overload()

    def stats(self) -> InputStats:
        return self._diagnostics.stats()

    def stop(self) -> None:
        """Ends the iteration. It takes no lock, so a signal handler may call it."""
        self._stopped = True

    def _play(self) -> Iterator[Frame | NoSignal]:
        waiting: deque[Frame] = deque()
        tick_s = time.monotonic() + _NO_SIGNAL_INTERVAL_S
        while not self._stopped:
            now_s = time.monotonic()
            if waiting and waiting[0].seen_s <= now_s:
                frame = waiting.popleft()
                self._next_read_due_s = max(frame.seen_s, self._playback.ready_s) + 1 / frame.fps
                yield frame
                tick_s = time.monotonic() + _NO_SIGNAL_INTERVAL_S
            elif now_s >= tick_s:
                self._next_read_due_s = now_s + _NO_SIGNAL_INTERVAL_S
                yield NoSignal(None if waiting else self._playback.lost_since_s)
                tick_s = time.monotonic() + _NO_SIGNAL_INTERVAL_S
            elif waiting:
                time.sleep(min(waiting[0].seen_s, tick_s) - now_s)
            elif (frames := self._playback.next_frames(tick_s - now_s)) is not None:
                waiting.extend(frames)
            elif self._may_end:
                return
            else:
                raise InputError(f"{self.name}: the program that writes to this pipe has closed it")


class FilePlayback:
    """Decodes a file and sets each frame's `seen_s` to when it is due, counting from the first."""

    lost_since_s: float | None = None
    """Always None, because a file's signal is never lost."""

    def __init__(
        self,
        opened: Input,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        loop: bool,
    ) -> None:
        self._address, self._options, self._diagnostics = address, options, diagnostics
        self._input = opened
        self._steps = self._read(loop)
        self._start_s: float | None = None

    def next_frames(self, timeout_s: float) -> list[Frame] | None:
        """Decodes one packet, and returns the frames that it completes, or None at the end."""
        frames = next(self._steps, None)
        if not frames:
            return frames
        if self._start_s is None:
            self._start_s = time.monotonic()
        return [replace(frame, seen_s=self._start_s + frame.time_s) for frame in frames]

    @property
    def ready_s(self) -> float:
        """The earliest time at which the latest frames were available: the start of playback."""
        return self._start_s or 0.0

    def take_overload(self) -> None:
        """A file waits, so none of it is ever dropped."""

    def close(self) -> None:
        self._steps.close()
        self._input.close()

    def _read(self, loop: bool) -> Generator[list[Frame], None, None]:
        timeline = Timeline()
        while True:
            with closing(self._input):
                pipeline = FramePipeline(
                    self._input.track, self._options, self._diagnostics, timeline
                )
                yield from decode_to_end(
                    self._input, self._input.packets(), pipeline, self._address
                )
            if not loop:
                return
            timeline.forget_timestamps()
            self._input = Input(self._address, self._options, self._diagnostics)
