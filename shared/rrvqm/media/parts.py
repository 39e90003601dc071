"""A stream of bytes that comes in parts, each of which FFmpeg reads as a file of its own."""

from collections.abc import Iterator
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Boundary:
    """The start of a part."""

    spliced: bool = False
    """Its timestamps have nothing to do with those before."""
    pid: int | None = None


class PartReader:
    """`read` ends at each `Boundary`, until `advance` is called.

    FFmpeg calls `read`, and would lose an exception. So one that the pieces raise looks like the
    end, and `check` and `advance` raise it.
    """

    def __init__(self, pieces: Iterator[bytes | Boundary], name: str = "") -> None:
        self.name = name
        """FFmpeg takes its extension as a hint of the format."""
        self._pieces = pieces
        self._data, self._at = b"", 0
        self._next: Boundary | None = None
        self._failure: BaseException | None = None

    def advance(self) -> Boundary | None:
        """Skips what is left of this part. None if there is no other."""
        while self._piece():
            pass
        self.check()
        boundary, self._next, self._data, self._at = self._next, None, b"", 0
        return boundary

    def head(self, size: int) -> bytes:
        """The next bytes, which `read` will still give. Fewer only if the part ends."""
        while len(self._data) - self._at < size and (piece := self._piece()):
            self._data += piece
        return self._data[self._at : self._at + size]

    def read(self, size: int) -> bytes:
        if self._at >= len(self._data):
            self._data, self._at = self._piece(), 0
        start, self._at = self._at, min(self._at + size, len(self._data))
        return self._data[start : self._at]

    def check(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _piece(self) -> bytes:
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
