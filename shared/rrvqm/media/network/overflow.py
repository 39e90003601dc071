"""Telling datagrams that this machine dropped from those that the network lost."""

import os
import re
import socket
import sys
from contextlib import suppress
from pathlib import Path

_SO_MEMINFO, _MEMINFO_BYTES = 55, 36
_DROPS = slice(32, 36)
"""Linux's socket option, the size of its nine counters, and the place of `SK_MEMINFO_DROPS`."""


class ReceiveOverflowError(Exception):
    """Datagrams reached this machine, and were dropped because they were not read in time."""


class OverflowWatch:
    """Reads the kernel's count of drops for the UDP sockets of one input. It needs Linux.

    FFmpeg does not show its sockets. So make this just before FFmpeg opens the input, and call
    `find_sockets` just after.
    """

    def __init__(self) -> None:
        self._before, self._buffer_errors = _open_sockets(), _buffer_errors()
        self._watched: list[tuple[socket.socket, int]] = []
        self._drops = 0

    def find_sockets(self, host: str = "", port: int = 0) -> None:
        """Takes the new UDP sockets. The address tells them from those of other threads."""
        found = []
        for descriptor, inode in _open_sockets() - self._before:
            with suppress(OSError):
                if (one := _Borrowed(fileno=descriptor)).proto == socket.IPPROTO_UDP:
                    bound_host, bound_port = one.getsockname()[:2]
                    found.append(((bound_port == port, bound_host == host), one, inode))
        best = max((fit for fit, _, _ in found), default=None)
        self._watched = [(one, inode) for fit, one, inode in found if fit == best]

    def check(self) -> None:
        """Raises `ReceiveOverflowError` if a socket's buffer has overflowed."""
        drops = 0
        for one, inode in self._watched:
            try:
                counters = one.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_BYTES)
                count = int.from_bytes(counters[_DROPS], sys.byteorder)
                # RTSP closes its sockets if it changes to TCP, and a descriptor is used again.
                drops += count if count and os.fstat(one.fileno()).st_ino == inode else 0
            except OSError:
                continue
        if drops > self._drops:
            # The count includes datagrams with a bad checksum, which are the network's doing.
            if _buffer_errors() != self._buffer_errors:
                raise ReceiveOverflowError
            self._drops = drops


class _Borrowed(socket.socket):
    """A socket that its owner closes."""

    def __del__(self) -> None:
        self.detach()


def _open_sockets() -> set[tuple[int, int]]:
    """The descriptor and the inode of each socket of this process."""
    found = set()
    with suppress(OSError):
        for name in os.listdir("/proc/self/fd"):
            with suppress(OSError):
                if match := re.fullmatch(r"socket:\[(\d+)\]", os.readlink(f"/proc/self/fd/{name}")):
                    found.add((int(name), int(match[1])))
    return found


def _buffer_errors() -> list[str]:
    """The machine's counts of UDP datagrams that found no room, over IPv4 and IPv6."""
    counts = []
    with suppress(OSError, ValueError):
        names, values = re.findall(r"^Udp: (.*)", Path("/proc/net/snmp").read_text(), re.MULTILINE)
        counted = zip(names.split(), values.split(), strict=True)
        counts += [value for name, value in counted if name in ("RcvbufErrors", "MemErrors")]
        text = Path("/proc/net/snmp6").read_text()
        counts += re.findall(r"Udp6(?:Rcvbuf|Mem)Errors\s+(\d+)", text)
    return counts
