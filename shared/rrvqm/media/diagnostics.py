"""What an input reports about itself: frame and packet counts, bit rate and warnings."""

import logging
from collections import deque
from statistics import fmean

from rrvqm.geometry import VideoFormat
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats

log = logging.getLogger(__name__)

MAX_WARNINGS = 8
"""The most warnings that `InputStats` may carry on the wire."""
_MAX_WARNING_LENGTH = 500
"""The most characters that a text may have on the wire."""
_BITRATE_MEAN_S = 8
"""A live bit rate is averaged over this long, which evens out the peaks of key frames."""
_BITRATE_HISTORY_S = 10
"""The bit rate of each of this many seconds is reported, so that a step in it can be followed."""
_ROUNDING_S = 1e-6
"""Keeps floating-point error from moving a frame into the next whole second."""


class Diagnostics:
    """Collects the counts and warnings of one input, from every stage that reads it.

    The bit rate covers the last 8 s of video if `live` is set, and otherwise all of it.
    """

    def __init__(self, name: str, live: bool = False) -> None:
        self.name = name
        self.codec = ""
        self.audio = ""
        """The audio track that was last decoded, in words."""
        self.frames = 0
        self.corrupt_packets = 0
        self.dropped_packets = 0
        self.rate_assumed = False
        self.undecoded_at_start = self.undecoded_at_end = 0
        """Packets that gave no picture, before the first frame and since the latest one."""
        self.is_live = live
        self._warnings: dict[str, str] = {}
        self._format: tuple[int, int, tuple[int, int], bool] | None = None
        self._frame_sizes: deque[tuple[float, int]] = deque()
        self._bytes = 0
        self._end_s = 0.0

    def reset_counts(self) -> None:
        """Zeroes the counts for another pass. Warnings are kept, so that each is logged once."""
        self.frames = self.corrupt_packets = self._bytes = 0
        self.undecoded_at_start = self.undecoded_at_end = 0

    def warn(self, topic: str, text: str) -> None:
        """Keeps the latest warning on each topic, and logs it if it is new."""
        text = text[:_MAX_WARNING_LENGTH]
        if self._warnings.get(topic) != text:
            self._warnings[topic] = text
            log.warning("%s: %s", self.name, text)

    def warn_of_error(self, topic: str, result: str, error: Exception) -> None:
        """Warns of what an error has led to, followed by its cause."""
        self.warn(topic, f"{result}: {self.cause_of(error)}")

    def cause_of(self, error: Exception) -> str:
        """The error's message without the input's name in front."""
        return str(error).removeprefix(f"{self.name}: ")

    def clear_warning(self, topic: str) -> None:
        self._warnings.pop(topic, None)

    def count_dropped(self, packets: int) -> None:
        """Counts packets of video that were dropped because the agent was too far behind."""
        self.dropped_packets += packets

    def count_undecoded(self) -> None:
        if self.frames:
            self.undecoded_at_end += 1
        else:
            self.undecoded_at_start += 1

    def count_frame(self, frame: Frame, coded_bytes: int) -> None:
        self.undecoded_at_end = 0
        self.frames += 1
        rate = (frame.fps.numerator, frame.fps.denominator)
        self._format = (frame.picture.width, frame.picture.height, rate, frame.interlaced)
        self._bytes += coded_bytes
        self._end_s = frame.time_s + rate[1] / rate[0]
        if self.is_live:
            if frame.after_break:
                self._frame_sizes.clear()
            self._frame_sizes.append((frame.time_s, coded_bytes))
            while self._frame_sizes[0][0] < self._end_s - _BITRATE_HISTORY_S - 1:
                self._frame_sizes.popleft()

    def stats(self) -> InputStats:
        recent = self._recent_bitrates()
        if self.is_live:
            bitrate_bps = fmean(recent[-_BITRATE_MEAN_S:]) if recent else None
        else:
            bitrate_bps = 8 * self._bytes / self._end_s if self.frames else None
        return InputStats(
            format=VideoFormat(*self._format) if self._format else None,
            codec=self.codec,
            audio=self.audio,
            bitrate_bps=bitrate_bps,
            frames=self.frames,
            corrupt_packets=self.corrupt_packets,
            dropped_packets=self.dropped_packets,
            warnings=tuple(self._warnings.values())[-MAX_WARNINGS:],
            recent_bitrates_bps=recent,
        )

    def _recent_bitrates(self) -> tuple[float, ...]:
        """The bits in each whole second, counted back from the latest frame, oldest first."""
        if not self._frame_sizes:
            return ()
        seconds = min(int(self._end_s - self._frame_sizes[0][0] + _ROUNDING_S), _BITRATE_HISTORY_S)
        bits = [0.0] * seconds
        for time_s, coded_bytes in self._frame_sizes:
            age = int(self._end_s - time_s - _ROUNDING_S)
            if age < seconds:
                bits[-1 - age] += 8 * coded_bytes
        return tuple(bits)
