"""Frames from the caller's own decoder, as an input of `compare`.

The kernels do not check bounds, so a plane of the wrong shape or type must never reach them.
"""

import math
import pickle
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence, Sized
from contextlib import suppress
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rrvqm import arguments
from rrvqm.errors import InputError, SettingError
from rrvqm.geometry import MAX_SIDE
from rrvqm.media import Extent
from rrvqm.media.decoding.pixels import Resizer
from rrvqm.media.timing.rates import ROUNDING_S
from rrvqm.picture import MAX_HELD_S, Frame, Picture
from rrvqm.wire.messages import InputStats

_T = TypeVar("_T")
Planes = tuple[ArrayLike, ArrayLike, ArrayLike]
"""Y, Cb and Cr, with 8-bit samples on the studio scale."""
Item = Picture | Planes | tuple[Picture | Planes, float | Fraction]
_TimedPicture = tuple[Picture, float]

_COUNT_REST_S = 5.0
"""How long the frames that were not needed are counted for, since a generator may never end."""

_DEPTHS = range(8, 17)
_CHROMA_STEPS = 1, 2, 4

_MEMORY_BYTES = 64 << 20
"""Frames that will be read again go to disk beyond this, which is about 1 s of 1080p."""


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


def own_copy(given: object) -> Picture:
    """Copies a `Picture` or three planes, so that the decoder may reuse its buffers.

    Raises `InputError` if they are not a picture that can be scored.
    """
    if isinstance(given, Picture):
        planes, depth, full_range = [given.y, given.cb, given.cr], given.depth, given.full_range
    elif isinstance(given, tuple | list) and len(given) == 3:
        planes, depth, full_range = list(given), 8, False
    else:
        raise InputError(
            f"it must be a Picture or a tuple of Y, Cb and Cr planes, not {type(given).__name__}"
        )
    if depth not in _DEPTHS:
        raise InputError(f"its depth must be from {_DEPTHS[0]} to {_DEPTHS[-1]}, not {depth!r}")
    try:
        y, cb, cr = (np.asarray(plane).copy() for plane in planes)
    except ValueError:
        raise InputError("its planes must be arrays whose rows all have one length") from None
    picture = Picture(y, cb, cr, int(depth), bool(full_range))
    _check_shapes(picture)
    _check_samples(picture)
    return picture


def _check_shapes(picture: Picture) -> None:
    y, cb, cr = picture.y.shape, picture.cb.shape, picture.cr.shape
    if any(len(shape) != 2 for shape in (y, cb, cr)):
        raise InputError(f"its planes must be (rows, columns), not {y}, {cb} and {cr}")
    if not all(1 <= side <= MAX_SIDE for side in y):
        raise InputError(f"it must have from 1 to {MAX_SIDE} rows and columns, not {y}")
    allowed = ([-(-side // step) for step in _CHROMA_STEPS] for side in y)
    if cb != cr or any(side not in sides for side, sides in zip(cb, allowed, strict=True)):
        raise InputError(
            f"Cb and Cr must both be Y's {y} divided by 1, 2 or 4 and rounded up, not {cb} and {cr}"
        )


def _check_samples(picture: Picture) -> None:
    depth = picture.depth
    kind = np.dtype(np.uint8 if depth == 8 else np.uint16)
    for plane in picture.y, picture.cb, picture.cr:
        if plane.dtype != kind:
            advice = "; for deeper video give a Picture with its depth" if depth == 8 else ""
            raise InputError(f"{depth}-bit planes must be {kind}, not {plane.dtype}{advice}")
        if depth > 8 and (largest := int(plane.max())) >> depth:
            raise InputError(f"it has a sample of {largest}, which does not fit {depth} bits")


class FrameTimes:
    """Turns timestamps into times that start at 0, and checks that they rise."""

    def __init__(self, fps: Fraction) -> None:
        self._fps = fps
        self._origin_s: float | None = None
        self._latest_s: float | None = None

    def place(self, stamp: object) -> float:
        """A frame without a timestamp comes one period after the last. Raises `InputError`."""
        time_s = 0.0 if self._latest_s is None else self._latest_s + 1 / self._fps
        if stamp is not None:
            if not isinstance(stamp, Real) or not math.isfinite(stamp):
                raise InputError(f"its timestamp must be a number of seconds, not {stamp!r}")
            if self._origin_s is None:
                self._origin_s = float(stamp) - time_s
            time_s = float(stamp) - self._origin_s
        if self._latest_s is not None:
            _check_step(time_s - self._latest_s)
        on_grid_s = float(round(time_s * self._fps) / self._fps)
        is_on_grid = abs(on_grid_s - time_s) <= ROUNDING_S
        self._latest_s = on_grid_s if is_on_grid else time_s
        return self._latest_s


def _check_step(step_s: float) -> None:
    if step_s <= ROUNDING_S:
        raise InputError("its timestamp does not rise; give the frames in the order they are shown")
    if step_s > MAX_HELD_S:
        raise InputError(
            f"it comes {step_s:g} s after the frame before; give timestamps in seconds, and repeat "
            f"a picture that is held for more than {MAX_HELD_S:g} s"
        )


class FrameSpool(Generic[_T]):
    """Keeps the first items of an iterator. `name` is the video's, for messages."""

    def __init__(self, name: str) -> None:
        self._name, self._kept = name, 0
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES, prefix="rrvqm-")  # noqa: SIM115

    def replay(self, rest: Iterator[_T], keep: bool) -> Iterator[_T]:
        """Yields what was kept and then the `rest`, which is kept too if `keep` is set."""
        self._file.seek(0)
        for _ in range(self._kept):
            yield pickle.load(self._file)
        for item in rest:
            if keep:
                self._keep(item)
            yield item

    def close(self) -> None:
        with suppress(OSError):  # A full disk has been reported already.
            self._file.close()

    def _keep(self, item: _T) -> None:
        try:
            pickle.dump(item, self._file, pickle.HIGHEST_PROTOCOL)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{self._name}: cannot keep its start in {tempfile.gettempdir()}: {error.strerror}"
            ) from None
        self._kept += 1
