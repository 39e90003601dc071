"""Keeps the reference's slices until the processed video gets to them."""

import pickle
import tempfile
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import Generic, TypeVar

from rrvqm.errors import InputError

_T = TypeVar("_T")
_MAX_IN_MEMORY = 32
"""This covers the few seconds that are needed under a lock."""


class SliceStore(Generic[_T]):
    """The overflow goes to disk, as happens when a lost lock is looked for far ahead."""

    def __init__(self) -> None:
        self._memory: dict[int, Future[_T]] = {}
        self._disk: dict[int, Path] = {}
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def put(self, index: int, value: Future[_T]) -> None:
        if len(self._memory) < _MAX_IN_MEMORY:
            self._memory[index] = value
            return
        content = pickle.dumps(value.result())
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="rrvqm-")
            self._disk[index] = Path(self._folder.name) / str(index)
            self._disk[index].write_bytes(content)
        except OSError as error:
            raise InputError(
                f"cannot keep the reference in {tempfile.gettempdir()}: {error.strerror}"
            ) from None

    def get(self, index: int) -> Callable[[], _T] | None:
        """A function that waits for the slice and returns it, or None if it is not kept."""
        if index in self._disk:
            value: _T = pickle.loads(self._disk[index].read_bytes())
            return lambda: value
        return self._memory[index].result if index in self._memory else None

    def drop_before(self, index: int) -> None:
        self._memory = {kept: value for kept, value in self._memory.items() if kept >= index}
        for old in [kept for kept in self._disk if kept < index]:
            self._disk.pop(old).unlink()

    def close(self) -> None:
        if self._folder is not None:
            self._folder.cleanup()
