"""Lets a pipe be read from its start more than once."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import IO

from rrvqm.errors import InputError
from rrvqm.media.address import Address

_READ_BYTES = 1 << 20


class Spool:
    """Reads a pipe, and can copy what it reads to a temporary file for another pass."""

    def __init__(self, address: Address) -> None:
        self._name = address.name
        try:
            self._pipe = (
                os.dup(0) if address.target == "-" else os.open(address.target, os.O_RDONLY)
            )
        except OSError as error:
            raise InputError(f"{address.name}: {error.strerror}") from None
        self._kept: IO[bytes] | None = None
        self._keep = False
        self._has_start = True

    def rewind(self, keep: bool) -> None:
        """Goes back to the start. `keep` says whether this pass is stored for a later one.

        Raises InputError if an earlier pass was not stored.
        """
        if not self._has_start:
            raise InputError(f"{self._name}: a pipe cannot be read again; use a file")
        self._keep = keep
        if self._kept is not None:
            self._kept.seek(0)

    def pieces(self) -> Iterator[bytes]:
        """Yields the stored bytes, and then the rest of the pipe. Raises InputError."""
        try:
            yield from iter(self._read, b"")
        except OSError as error:
            raise InputError(f"{self._name}: cannot read or spool it: {error.strerror}") from None

    def close(self) -> None:
        os.close(self._pipe)
        if self._kept is not None:
            with contextlib.suppress(OSError):  # A full disk has been reported already.
                self._kept.close()

    def _read(self) -> bytes:
        if self._kept is not None and (data := self._kept.read(_READ_BYTES)):
            return data
        data = os.read(self._pipe, _READ_BYTES)
        if self._keep:
            self._kept = self._kept or tempfile.TemporaryFile(prefix="rrvqm-")  # noqa: SIM115
            self._kept.write(data)
        elif data:
            self._has_start = False
        return data
