"""Frames from the caller's own decoder, as an input of `compare`."""

import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Self

from rrvqm import arguments
from rrvqm.errors import InputError, SettingError
from rrvqm.media import Extent
from rrvqm.media.resizing import Resizer
from rrvqm.offline.frame_spool import FrameSpool
from rrvqm.offline.frame_times import FrameTimes
from rrvqm.offline.planes import Planes, own_copy
from rrvqm.picture import Frame, Picture
from rrvqm.wire.messages import InputStats

Item = Picture | Planes | tuple[Picture | Planes, float | Fraction]
_TimedPicture = tuple[Picture, float]

_COUNT_REST_S = 5.0
"""How long the frames that were not needed are counted for, since a generator may never end."""


class DecodedVideo:
    """A video that you decode yourself. Give it to `compare` in place of a path.

    `frames` is an iterable, or a function that returns a new one each time. Each item is a
    `Picture`, a tuple of 8-bit Y, Cb and Cr planes, or a pair of either and its timestamp in
    seconds. Without timestamps the frames are 1 / `fps` apart. Items are copied as they are read,
    on the thread that called `compare`, so the decoder may reuse its buffers.

    The start of a video is read up to three times: for its format, to calibrate, and to score. A
    sequence or a function is simply started again. Any other iterable is read once, with its start
    kept in a temporary file, and so serves only one comparison.

    `name` is for messages. Raises `SettingError` for a bad argument. `compare` raises
    `InputError` for a bad item.
    """

    def __init__(
        self,
        frames: Iterable[Item] | Callable[[], Iterable[Item]],
        fps: float | Fraction | str,
        *,
        interlaced: bool = False,
        name: str = "",
    ) -> None:
        if isinstance(frames, str | bytes) or not (
            isinstance(frames, Iterable) or callable(frames)
        ):
            raise SettingError(
                "frames must be an iterable of pictures, or a function that returns one, "
                f"not {type(frames).__name__}"
            )
        self.fps = arguments.frame_rate("fps", fps)
        self.interlaced, self.name = bool(interlaced), name
        self._frames = frames
        self._is_one_shot = isinstance(frames, Iterable) and not isinstance(frames, Sequence)
        self._claim = threading.Lock()

    def _items(self, name: str) -> Generator[Item, None, None]:
        """Closing this closes a generator that the function made, but not one we were given."""
        if not isinstance(self._frames, Iterable):
            yield from self._frames()
            return
        if self._is_one_shot and not self._claim.acquire(blocking=False):
            raise SettingError(
                f"{name}: its frames can be read only once; give a list, or a function instead"
            )
        for item in self._frames:  # noqa: UP028 - `yield from` would close the caller's too.
            yield item


class DecodedVideoReader:
    """One comparison's passes over a `DecodedVideo`. See `Video` for what each method does."""

    rate_assumed = False

    def __init__(self, video: DecodedVideo, default_name: str = "the video") -> None:
        self.name, self._video = video.name or default_name, video
        frames = video._frames
        self.frame_count: int | None = len(frames) if isinstance(frames, Sized) else None
        self._spool = FrameSpool[_TimedPicture](self.name) if video._is_one_shot else None
        self._resizer = Resizer(video.interlaced)
        self._items: Generator[Item, None, None] | None = None
        self._pictures: Iterator[_TimedPicture] = iter(())
        self._pass: Iterator[Frame] = iter(())
        self._frames_read, self._latest_s = 0, 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._spool is not None:
            self._spool.close()
        if self._items is not None:
            self._items.close()

    def frames(self, again: bool = False, sound: bool = True) -> Iterator[Frame]:
        if self._items is None or self._spool is None:
            if self._items is not None:
                self._items.close()
            self._items = self._video._items(self.name)
            self._pictures = _timed_pictures(self._items, self._video.fps, self.name)
        self._frames_read = 0
        self._pass = self._as_frames(
            self._spool.replay(self._pictures, keep=again) if self._spool else self._pictures
        )
        return self._pass

    def stats(self) -> InputStats:
        return InputStats(frames=self._frames_read)

    def extent(self) -> Extent:
        deadline_s, is_known = time.monotonic() + _COUNT_REST_S, False
        with suppress(InputError):
            is_known = all(time.monotonic() < deadline_s for _ in self._pass)
        length_s = self._latest_s + 1 / self._video.fps
        return Extent(self._frames_read, length_s, is_known, 0.0, 0.0)

    def _as_frames(self, pictures: Iterator[_TimedPicture]) -> Iterator[Frame]:
        video = self._video
        for picture, time_s in pictures:
            self._frames_read, self._latest_s = self._frames_read + 1, time_s
            scale = partial(self._resizer.resize, picture)
            yield Frame(picture, time_s, video.fps, video.interlaced, seen_s=time_s, scale=scale)
        if not self._frames_read:
            raise InputError(f"{self.name}: it has no frames")


def _timed_pictures(items: Iterator[Item], fps: Fraction, name: str) -> Iterator[_TimedPicture]:
    """Checked copies of the items, each with its time from the first."""
    times = FrameTimes(fps)
    for number, item in enumerate(items):
        is_pair = isinstance(item, tuple | list) and len(item) == 2
        given, stamp = item if is_pair else (item, None)  # type: ignore[misc]
        try:
            timed = own_copy(given), times.place(stamp)
        except InputError as error:
            raise InputError(f"{name}: frame {number}: {error}") from None
        yield timed
