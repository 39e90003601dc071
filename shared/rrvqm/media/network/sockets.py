"""Receiving the bytes of a UDP, RTP or TCP input, and FFmpeg's settings for network inputs.

Datagrams that this machine dropped are told from those that the network lost.
"""

import errno
import ipaddress
import os
import re
import socket
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path

import av

from rrvqm.errors import InputError
from rrvqm.media import tls
from rrvqm.media.address import Address
from rrvqm.media.failures import input_error
from rrvqm.media.network import rtp
from rrvqm.media.options import InputOptions

SIGNAL_LOST_S = 2.0
"""With no video for this long, a live signal counts as lost. A shorter gap is only a freeze.

It must be longer than one frame at the lowest rate, which is 1 fps.
"""

PROBE_ALLOWANCE_S = 2.0
"""The extra time that an input is given while it is being opened.

FFmpeg's probe of a stream without sound waits for a key frame or for 33 frames, and the input is
unusable if the probe is cut short.
"""

CONNECT_TIMEOUT_S = 10.0
"""How long a server may take to accept a connection. It leaves time for TCP to retry."""
TCP_READ_TIMEOUT_S = 2 * SIGNAL_LOST_S
"""How long a connection may be silent before it is reopened. It outlasts `SIGNAL_LOST_S`, because a
connection that stalls may still deliver everything.
"""

_RTSP_UDP_TIMEOUT_S = TCP_READ_TIMEOUT_S - 1
"""After this long without a packet over UDP, RTSP asks for the video over its TCP connection.

That has to happen before the read itself times out.
"""
_MAX_DATAGRAM_BYTES = 65536
_MAX_SDP_BYTES = 1 << 16
"""The most that is read of an SDP file, which is normally a few lines long."""
# Large buffers, so that a busy moment here does not cost any of the video. FFmpeg's FIFO is
# a ring of 188-byte packets, so all of it becomes resident. These 3.8 MB hold 0.75 s at 40 Mb/s.
_BUFFERS = {"buffer_size": str(8 << 20), "fifo_size": "20000"}
_DATAGRAM_URL = re.compile(r"(\w+://)@?\[?([^]/?]*?)\]?(?::(\d+))?/?(?:\?(.*))?", re.DOTALL)
"""Its groups are the scheme, the host, the port and the query."""
_REORDERING = {
    "max_delay": str(round(rtp.REORDER_S * 1e6)),
    "reorder_queue_size": str(rtp.REORDER_PACKETS),
}

_SO_MEMINFO, _MEMINFO_BYTES = 55, 36
_DROPS = slice(32, 36)
"""Linux's socket option, the size of its nine counters, and the place of `SK_MEMINFO_DROPS`."""


class OtherPayloadError(Exception):
    """The input carries no live transport stream, and has to be opened in another way."""


def ffmpeg_settings(
    address: Address, options: InputOptions
) -> tuple[dict[str, str], tuple[float, float]]:
    """FFmpeg's options for this input, and the timeouts in seconds for opening and for reading.

    Raises InputError if a UDP input names an address on which this machine cannot listen.
    """
    if address.is_datagram:
        settings = _BUFFERS | _REORDERING | _binding(address)
        if address.scheme == "sdp":
            settings["protocol_whitelist"] = "file,udp,rtp"
        return settings, (SIGNAL_LOST_S + PROBE_ALLOWANCE_S, SIGNAL_LOST_S)
    settings = tls.ffmpeg_settings(options) if address.scheme in tls.FFMPEG_SCHEMES else {}
    if address.scheme.startswith("rtsp"):
        settings |= _REORDERING | {"timeout": str(round(_RTSP_UDP_TIMEOUT_S * 1e6))}
    return settings, (CONNECT_TIMEOUT_S, TCP_READ_TIMEOUT_S)


def byte_stream_url(address: Address) -> str | None:
    """The URL from which `receive` can read this input, or None if only FFmpeg's demuxers can."""
    if address.scheme == "sdp":
        return _transport_stream_url(address.target)
    return address.target if address.scheme in ("udp", "rtp", "tcp") else None


def receive(url: str, address: Address, options: InputOptions) -> Generator[bytes, None, None]:
    """Yields the input's bytes as they arrive, without any RTP headers.

    Raises InputError when they stop, and `ReceiveOverflowError` before a gap that this machine has
    made. Raises `OtherPayloadError`, before it yields anything, for RTP that does not carry a
    transport stream.
    """
    with closing(_read(url, address, options)) as pieces:
        if not address.is_datagram:
            yield from pieces
            return
        first = next((datagram for datagram in pieces if not rtp.is_rtcp(datagram)), b"")
        # People give udp:// for an RTP stream, and the reverse, so the first packet decides.
        packet = rtp.parse(first)
        if packet is not None and packet.payload.startswith(b"G"):  # The TS sync byte.
            yield from _in_order(chain([first], pieces))
        elif packet is not None and address.scheme != "udp":
            raise OtherPayloadError
        else:
            yield from chain([first], pieces)


def _read(url: str, address: Address, options: InputOptions) -> Generator[bytes, None, None]:
    settings, timeout = ffmpeg_settings(address, options)
    size = str(_MAX_DATAGRAM_BYTES)
    settings |= {"raw_packet_size": size, "pkt_size": size}
    host, port = "", 0
    if address.is_datagram and (parts := _DATAGRAM_URL.fullmatch(url)):
        host, port = settings.get("localaddr", parts[2]), int(parts[3] or 0)
        # With this option, FFmpeg would leave a gap in the bytes and not tell of it.
        query = re.sub(r"\boverrun_nonfatal(=\w*)?&?", "", parts[4] or "")
        url = f"{parts[1]}{f'[{host}]' if ':' in host else host}:{port}?{query}"
    watch, has_opened = OverflowWatch(), False
    try:
        # The "data" format passes each datagram on untouched.
        with av.open(url, format="data", container_options=settings, timeout=timeout) as opened:
            has_opened = True
            if address.is_datagram:
                watch.find_sockets(host, port)
            for packet in opened.demux():
                watch.check()
                yield bytes(packet)
    except av.FFmpegError as error:
        if has_opened and address.scheme == "udp" and error.errno == errno.EIO:
            raise ReceiveOverflowError from None  # That is how FFmpeg reports a full FIFO.
        raise input_error(error, address) from None


def _binding(address: Address) -> dict[str, str]:
    """The option that binds a unicast input to its address. FFmpeg would use every interface."""
    if address.scheme == "sdp":
        hosts = re.findall(r"^c=IN IP[46] ([\w.:-]+)", _sdp_text(address.target), re.MULTILINE)
        host = hosts[-1] if hosts else ""
    else:
        parts = _DATAGRAM_URL.fullmatch(address.target)
        host = parts[2] if parts and "localaddr=" not in address.target else ""
    if not host:
        return {}
    try:
        # IPv4 sorts first, which is what a sender to `localhost` most likely uses.
        family, kind, _, _, place = min(socket.getaddrinfo(host, 0, type=socket.SOCK_DGRAM))
        if ipaddress.ip_address(place[0]).is_multicast:
            return {}
        with socket.socket(family, kind) as trial:
            trial.bind(place)
    except (OSError, UnicodeError):
        raise InputError(
            f"{address.name}: {host} is not an address of this machine; give the one that the "
            "video is sent to, or 0.0.0.0 for any"
        ) from None
    return {"localaddr": socket.getnameinfo(place, socket.NI_NUMERICHOST)[0]}


def _in_order(datagrams: Iterator[bytes]) -> Iterator[bytes]:
    buffer = rtp.ReorderBuffer()
    for datagram in datagrams:
        packet = rtp.parse(datagram)
        yield b"".join(buffer.add(packet, time.monotonic())) if packet else b""


def _transport_stream_url(path: str) -> str | None:
    """The URL of an SDP file's stream, if that is one transport stream over RTP."""
    text = _sdp_text(path)
    ports = re.findall(r"^m=\w+ (\d+)", text, re.MULTILINE)
    hosts = re.findall(r"^c=IN IP4 ([\w.-]+)", text, re.MULTILINE)
    if len(ports) != 1 or not hosts or not re.search(r"(?im)RTP/AVP 33\s*$|\bMP2T/", text):
        return None
    filters = re.findall(r"^a=source-filter: *(incl|excl) IN \S+ \S+ ([\w. -]+)", text, re.M)
    names = {"incl": "sources", "excl": "block"}
    query = "&".join(f"{names[mode]}={','.join(senders.split())}" for mode, senders in filters)
    return f"rtp://{hosts[-1]}:{ports[0]}?{query}"


def _sdp_text(path: str) -> str:
    """Empty if the file cannot be read, which FFmpeg then reports."""
    try:
        with Path(path).open(errors="replace") as file:
            return file.read(_MAX_SDP_BYTES)
    except OSError:
        return ""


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
