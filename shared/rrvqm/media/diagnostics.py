"""The running account of one input: counts, bit rate and warnings."""

import logging
from collections import deque
from statistics import fmean

from rrvqm.geometry import VideoFormat
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats

log = logging.getLogger(__name__)

_MAX_WARNINGS = 8
_MAX_WARNING_LENGTH = 500
_MEAN_S = 8
_RECENT_S = 10
_ROUNDING_S = 1e-6


class Diagnostics:
    """The bit rate is over the last 8 s of video if `live`, otherwise over all of it."""

    def __init__(self, name: str, live: bool = False) -> None:
        self.name = name
        self.codec = ""
        self.frames = 0
        self.corrupt_packets = 0
        self.dropped_packets = 0
        self.rate_assumed = False
        self.undecoded_at_start = self.undecoded_at_end = 0
        """Packets that gave no picture: those before the first frame, and those since the last."""
        self.is_live = live
        self._warnings: dict[str, str] = {}
        self._format: tuple[int, int, tuple[int, int], bool] | None = None
        self._sizes: deque[tuple[float, int]] = deque()
        self._bytes = 0
        self._end_s = 0.0

    def reset_counts(self) -> None:
        """Zeroes the counts for another pass. Warnings stay, so that each is logged once."""
        self.frames = self.corrupt_packets = self._bytes = 0
        self.undecoded_at_start = self.undecoded_at_end = 0

    def warn(self, topic: str, text: str) -> None:
        """Keeps the latest warning on each topic, and logs it if it is new."""
        text = text[:_MAX_WARNING_LENGTH]
        if self._warnings.get(topic) != text:
            self._warnings[topic] = text
            log.warning("%s: %s", self.name, text)

    def warn_of_error(self, topic: str, result: str, error: Exception) -> None:
        self.warn(topic, f"{result}: {self.cause_of(error)}")

    def cause_of(self, error: Exception) -> str:
        return str(error).removeprefix(f"{self.name}: ")

    def clear_warning(self, topic: str) -> None:
        self._warnings.pop(topic, None)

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
                self._sizes.clear()
            self._sizes.append((frame.time_s, coded_bytes))
            while self._sizes[0][0] < self._end_s - _RECENT_S - 1:
                self._sizes.popleft()

    def stats(self) -> InputStats:
        recent = self._recent_bitrates()
        if self.is_live:
            bitrate_bps = fmean(recent[-_MEAN_S:]) if recent else None
        else:
            bitrate_bps = 8 * self._bytes / self._end_s if self.frames else None
        return InputStats(
            format=VideoFormat(*self._format) if self._format else None,
            codec=self.codec,
            bitrate_bps=bitrate_bps,
            frames=self.frames,
            corrupt_packets=self.corrupt_packets,
            dropped_packets=self.dropped_packets,
            warnings=tuple(self._warnings.values())[-_MAX_WARNINGS:],
            recent_bitrates_bps=recent,
        )

    def _recent_bitrates(self) -> tuple[float, ...]:
        """The bits in each whole second counted back from the end, oldest first."""
        if not self._sizes:
            return ()
        seconds = min(int(self._end_s - self._sizes[0][0] + _ROUNDING_S), _RECENT_S)
        bits = [0.0] * seconds
        for time_s, coded_bytes in self._sizes:
            age = int(self._end_s - time_s - _ROUNDING_S)
            if age < seconds:
                bits[-1 - age] += 8 * coded_bytes
        return tuple(bits)
