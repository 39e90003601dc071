"""Reading the start of a one-shot iterator more than once, in bounded memory."""

import pickle
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import Generic, TypeVar

from rrvqm.errors import InputError

_T = TypeVar("_T")

_MEMORY_BYTES = 64 << 20
"""Frames that will be read again go to disk beyond this, which is about 1 s of 1080p."""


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
