"""A finite video, read as fast as it decodes."""

import inspect
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Self

from rrvqm.errors import InputError
from rrvqm.media.account import Account
from rrvqm.media.address import Address, Kind, locate
from rrvqm.media.container import Packet, Track
from rrvqm.media.framer import Framer
from rrvqm.media.input import Input
from rrvqm.media.options import InputOptions
from rrvqm.media.spool import Spool
from rrvqm.media.timeline import Timeline
from rrvqm.picture import Frame
from rrvqm.wire.messages import InputStats

_COUNT_S = 5.0
"""How long the unread rest of a recording is counted for. A pipe may never end."""


@dataclass(frozen=True, slots=True)
class Extent:
    """How much video a recording has."""

    frames: int
    length_s: float
    is_known: bool
    """False if there is more than could be counted."""
    undecoded_before_s: float
    undecoded_after_s: float
    """Video that gives no picture, before the first frame and after the last."""


class Recording:
    """A file, a pipe or "-". Raises InputError for one that is missing or has no usable video."""

    def __init__(self, url: str, options: InputOptions | None = None) -> None:
        self._address = locate(url)
        self._options = options or InputOptions()
        self.name = self._address.name
        self.frame_count: int | None = None
        """An estimate, for showing progress."""
        self._account = Account(self.name)
        self._spool: Spool | None = None
        self._pass: Generator[Frame, None, None] | None = None
        self._unread: Input | None = None
        self._packets: Iterator[Packet | Track | None] = iter(())
        self._packets_read = self._frames_made = 0
        self._latest: Frame | None = None
        if self._address.kind is Kind.PIPE:
            self._spool = Spool(self._address)
        else:
            self._unread = self._open()
            self.frame_count = self._unread.frame_count

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for part in (self._pass, self._unread, self._spool):
            if part is not None:
                part.close()
        self._pass = self._unread = self._spool = None

    @property
    def rate_assumed(self) -> bool:
        """Neither the input nor the options gave a frame rate."""
        if self._pass is None:
            next(self.frames(again=True))
        return self._account.rate_assumed

    def frames(self, again: bool = False) -> Iterator[Frame]:
        """Starts at the first frame, ending any earlier pass.

        `again` says that another pass will follow, so that a pipe is kept on disk meanwhile.
        """
        if self._pass is not None:
            self._pass.close()
        if self._spool is not None:
            self._spool.rewind(keep=again)
        self._account.start_over()
        self._pass = self._read()
        return self._pass

    def stats(self) -> InputStats:
        """The counts and the mean bit rate of the latest pass."""
        return self._account.stats()

    def extent(self) -> Extent:
        """Ends the latest pass, which must have given a frame. What it left is not decoded."""
        assert self._pass is not None and self._latest is not None
        account, period_s = self._account, 1 / float(self._latest.fps)
        undecoded = account.undecoded_at_start + account.undecoded_at_end
        packets_per_frame = 2 if self._packets_read - undecoded >= 2 * account.frames else 1
        is_known, left = True, 0
        if inspect.getgeneratorstate(self._pass) != inspect.GEN_CLOSED:
            is_known = self._count_rest()
            left = max((self._packets_read - undecoded) // packets_per_frame - account.frames, 0)
            self._pass.close()
        return Extent(
            self._frames_made + left,
            self._latest.time_s + (1 + left) * period_s,
            is_known,
            account.undecoded_at_start * period_s / packets_per_frame,
            account.undecoded_at_end * period_s / packets_per_frame,
        )

    def _count_rest(self) -> bool:
        deadline_s = time.monotonic() + _COUNT_S
        with suppress(InputError):
            return all(time.monotonic() < deadline_s for _ in self._packets)
        return False

    def _counted(self, opened: Input) -> Iterator[Packet | Track | None]:
        for item in opened.packets():
            self._packets_read += not isinstance(item, Track | None)
            yield item

    def _open(self) -> Input:
        opened = Input(self._address, self._options, self._account, self._spool)
        if not opened.finite:
            opened.close()
            raise InputError(f"{self.name}: is a live stream; record it, or give it to an agent")
        return opened

    def _read(self) -> Generator[Frame, None, None]:
        opened, self._unread = self._unread or self._open(), None
        with closing(opened):
            framer = Framer(opened.track, self._options, self._account, Timeline())
            self._packets, self._packets_read, self._frames_made = self._counted(opened), 0, 0
            for frames in read_through(opened, self._packets, framer, self._address):
                self._frames_made += len(frames)
                self._latest = frames[-1] if frames else self._latest
                for frame in frames:
                    yield replace(frame, seen_s=frame.time_s)


def read_through(
    opened: Input, packets: Iterator[Packet | Track | None], framer: Framer, address: Address
) -> Iterator[list[Frame]]:
    """The frames that each packet completes, to the end. Raises InputError if there are none."""
    first_s, end_s = None, 0.0
    for frames in _decode_all(packets, framer):
        if frames:
            first_s = frames[0].time_s if first_s is None else first_s
            end_s = frames[-1].time_s + 1 / frames[-1].fps
        yield frames
    if first_s is None:
        raise no_frames(address, opened.format)
    opened.check_complete(end_s - first_s)


def _decode_all(items: Iterator[Packet | Track | None], framer: Framer) -> Iterator[list[Frame]]:
    last = None
    for item in items:
        if item is None:
            continue
        if last is not None:
            yield framer.feed(last)
        if isinstance(item, Track):
            last = None
            yield framer.change_track(item)
        else:
            last = item
    yield framer.finish(last)


def no_frames(address: Address, container_format: str) -> InputError:
    if address.kind is Kind.PIPE and container_format.startswith("mov"):
        return InputError(f"{address.name}: this MP4 cannot be read from a pipe; give its path")
    return InputError(
        f"{address.name}: no frame can be decoded; it is truncated, damaged or encrypted, "
        "or has no key frame"
    )
