"""Playing a file in real time, once or in a loop."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from rrvqm.media.address import Address
from rrvqm.media.decoding.finite import decode_to_end
from rrvqm.media.decoding.pipeline import FramePipeline
from rrvqm.media.demux.input import Input
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.options import InputOptions
from rrvqm.media.timing.timeline import Timeline
from rrvqm.picture import Frame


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
