"""A byte stream that is divided into parts, each of which FFmpeg reads as a separate file.

FFmpeg fixes a container's streams and codecs when it opens it. So a new part begins wherever those
change, or the timestamps start again.
"""

import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

_ROUNDING_S = 1e-3
"""A frame that begins this little before a cut begins at the cut."""


class Trim:
    """Picks the frames from `start_s` up to `end_s`, counted from the first that it is asked about.

    A DASH period may begin or end inside a segment. All of it is decoded, and only that span shown.
    """

    def __init__(self, start_s: float, end_s: float) -> None:
        self._start_s, self._end_s = start_s, end_s
        self._first_s: float | None = None

    def keeps(self, stamp_s: float | None) -> bool:
        if stamp_s is None:
            return True
        if self._first_s is None:
            self._first_s = stamp_s
        return self._start_s <= stamp_s - self._first_s + _ROUNDING_S < self._end_s


@dataclass(frozen=True, slots=True)
class Boundary:
    """The start of a part."""

    spliced: bool = False
    """True if the part's timestamps do not continue from those before it."""
    pid: int | None = None
    """The PID of the part's video, if the part is a transport stream."""
    number: int = field(default=0, compare=False)
    """Counts the parts of one transport stream, from 1."""
    trim: Trim | None = None

    def shows(self, stamp_s: float | None) -> bool:
        """False for a frame of the part that is decoded but not shown. Ask in display order."""
        return self.trim is None or self.trim.keeps(stamp_s)


class PartReader:
    """A file-like view of `pieces`, which ends at each `Boundary` until `advance` is called.

    FFmpeg calls `read`, and would swallow an exception from it. So when `pieces` raises one, `read`
    reports the end of the file, and `check` and `advance` raise the exception later.
    """

    def __init__(self, pieces: Iterator[bytes | Boundary], name: str = "") -> None:
        self.name = name
        """A file name, whose extension FFmpeg takes as a hint of the format."""
        self._pieces = pieces
        self._data, self._at = b"", 0
        self._next: Boundary | None = None
        self._failure: BaseException | None = None

    def advance(self) -> Boundary | None:
        """Skips the rest of this part. Returns the next part's boundary, or None at the end."""
        while self._piece():
            pass
        self.check()
        boundary, self._next, self._data, self._at = self._next, None, b"", 0
        return boundary

    def head(self, size: int) -> bytes:
        """The next `size` bytes, without consuming them. There are fewer only if the part ends."""
        while len(self._data) - self._at < size and (piece := self._piece()):
            self._data += piece
        return self._data[self._at : self._at + size]

    def read(self, size: int) -> bytes:
        if self._at >= len(self._data):
            self._data, self._at = self._piece(), 0
        start, self._at = self._at, min(self._at + size, len(self._data))
        return self._data[start : self._at]

    def rest(self) -> Iterator[bytes]:
        """Yields the rest of this part, and then raises the exception that ended it, if any."""
        while piece := self.read(sys.maxsize):
            yield piece
        self.check()

    def check(self) -> None:
        """Raises the exception that ended the stream, if there was one."""
        if self._failure is not None:
            raise self._failure

    def _piece(self) -> bytes:
        """The next bytes of this part, or none at its end."""
        if self._next is not None or self._failure is not None:
            return b""
        try:
            for piece in self._pieces:
                if isinstance(piece, Boundary):
                    self._next = piece
                    break
                if piece:
                    return piece
        except BaseException as error:
            self._failure = error
        return b""


def byte_range(pieces: Iterable[bytes], skip: int, length: int | None) -> Iterator[bytes]:
    """The `length` bytes, or all of them, that come after the first `skip`."""
    for piece in pieces:
        wanted = piece[skip : None if length is None else skip + length]
        yield wanted
        skip = max(skip - len(piece), 0)
        if length is not None and (length := length - len(wanted)) <= 0:
            return
