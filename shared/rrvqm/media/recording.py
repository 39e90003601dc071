"""Reading a finite video as fast as it decodes, in one pass or several."""

import inspect
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Self

from rrvqm.errors import InputError
from rrvqm.media.address import Kind, locate
from rrvqm.media.decoding.pipeline import FramePipeline, decode_to_end
from rrvqm.media.demux.input import Input
from rrvqm.media.demux.spool import Spool
from rrvqm.media.demux.track import Demuxed, Track
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import live_stream_error
from rrvqm.media.options import InputOptions
from rrvqm.media.sound.track import OFF, SoundPacket
from rrvqm.media.timing.timeline import Timeline
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats

_MAX_COUNTING_S = 5.0
"""The longest time spent on counting a recording's unread frames, since a pipe may never end."""


@dataclass(frozen=True, slots=True)
class Extent:
    """How much video a recording has."""

    frames: int
    length_s: float
    is_known: bool
    """False if counting stopped before the end, so that there may be more frames."""
    undecoded_before_s: float
    undecoded_after_s: float
    """How much video gave no picture, before the first frame and after the last."""


class Recording:
    """A file, a pipe, "-" for standard input, or the URL of a finite video.

    Raises InputError if it is missing, is a live stream, or has no usable video.
    """

    def __init__(self, url: str, options: InputOptions | None = None) -> None:
        self._address = locate(url)
        self._options = options or InputOptions()
        self.name = self._address.name
        self.frame_count: int | None = None
        """An estimate from the headers, for showing progress. None if they give none."""
        self._diagnostics = Diagnostics(self.name)
        self._spool: Spool | None = None
        self._pass: Generator[Frame, None, None] | None = None
        self._unread_input: Input | None = None
        self._packets: Iterator[Demuxed] = iter(())
        self._packets_read = self._frames_made = 0
        self._latest: Frame | None = None
        if self._address.kind is Kind.PIPE:
            self._spool = Spool(self._address)
        else:
            self._unread_input = self._open()
            self.frame_count = self._unread_input.frame_count

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for part in (self._pass, self._unread_input, self._spool):
            if part is not None:
                part.close()
        self._pass = self._unread_input = self._spool = None

    @property
    def rate_assumed(self) -> bool:
        """True if neither the input nor the options gave a frame rate, so that 25 fps is used."""
        if self._pass is None:
            next(self.frames(again=True, sound=False))
        return self._diagnostics.rate_assumed

    def frames(self, again: bool = False, sound: bool = True) -> Iterator[Frame]:
        """Starts a pass over the frames from the first, and ends any earlier pass.

        Set `again` if another pass will follow, so that what is read from a pipe is kept on disk.
        Without `sound`, this pass decodes no audio, whatever the options say.
        """
        if self._pass is not None:
            self._pass.close()
        if self._spool is not None:
            self._spool.rewind(keep=again)
        self._diagnostics.reset_counts()
        self._pass = self._read(self._options if sound else replace(self._options, audio=OFF))
        return self._pass

    def stats(self) -> InputStats:
        """The counts and the mean bit rate of the latest pass."""
        return self._diagnostics.stats()

    def extent(self) -> Extent:
        """Ends the latest pass, and returns the length of the whole recording.

        The pass must have given a frame. Frames that it did not reach are counted from their
        packets, without being decoded.
        """
        assert self._pass is not None and self._latest is not None
        diagnostics, period_s = self._diagnostics, 1 / float(self._latest.fps)
        undecoded = diagnostics.undecoded_at_start + diagnostics.undecoded_at_end
        # Some interlaced streams have a packet for each field.
        packets_per_frame = 2 if self._packets_read - undecoded >= 2 * diagnostics.frames else 1
        is_known, unread_frames = True, 0
        if inspect.getgeneratorstate(self._pass) != inspect.GEN_CLOSED:
            is_known = self._count_unread_packets()
            unread_frames = max(
                (self._packets_read - undecoded) // packets_per_frame - diagnostics.frames, 0
            )
            self._pass.close()
        return Extent(
            self._frames_made + unread_frames,
            self._latest.time_s + (1 + unread_frames) * period_s,
            is_known,
            diagnostics.undecoded_at_start * period_s / packets_per_frame,
            diagnostics.undecoded_at_end * period_s / packets_per_frame,
        )

    def _count_unread_packets(self) -> bool:
        """Reads the remaining packets. Returns whether it reached the end in time."""
        deadline_s = time.monotonic() + _MAX_COUNTING_S
        with suppress(InputError):
            return all(time.monotonic() < deadline_s for _ in self._packets)
        return False

    def _counting_packets(self, opened: Input) -> Iterator[Demuxed]:
        for item in opened.packets():
            self._packets_read += not isinstance(item, SoundPacket | Track | None)
            yield item

    def _open(self) -> Input:
        opened = Input(self._address, self._options, self._diagnostics, self._spool)
        if not opened.finite:
            opened.close()
            raise live_stream_error(self._address)
        return opened

    def _read(self, options: InputOptions) -> Generator[Frame, None, None]:
        opened, self._unread_input = self._unread_input or self._open(), None
        with closing(opened):
            pipeline = FramePipeline(opened.track, options, self._diagnostics, Timeline())
            self._packets, self._packets_read, self._frames_made = (
                self._counting_packets(opened),
                0,
                0,
            )
            for frames in decode_to_end(opened, self._packets, pipeline, self._address):
                self._frames_made += len(frames)
                self._latest = frames[-1] if frames else self._latest
                for frame in frames:
                    yield replace(frame, seen_s=frame.time_s)
