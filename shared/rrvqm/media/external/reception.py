"""One run of `ffmpeg` on an SRT or RIST input: its command, its bytes, and why it ended."""

import os
import re
import selectors
import signal
import subprocess
import time
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from urllib.parse import unquote_plus

from rrvqm.errors import InputError
from rrvqm.media.address import Address
from rrvqm.media.external import protocols
from rrvqm.media.external.protocols import Ffmpeg, find_ffmpeg
from rrvqm.media.failures import NOTHING_ARRIVING, STREAM_STOPPED

_FIRST_BYTES_TIMEOUT_S = protocols.LISTEN_TIMEOUT_S + 5
"""An `ffmpeg` that has given nothing for this long is restarted. A late caller still has time."""
_SILENCE_TIMEOUT_S = 5.0
"""So is one whose bytes have stopped for this long. SRT gives a silent peer the same time."""
_IDLE_INTERVAL_S = 0.1
"""While nothing arrives, an empty piece is yielded this often, so that the caller can stop."""
_MAX_CAUSE_LENGTH = 200

# The "data" format passes the bytes on untouched.
_READING = "-nostdin -hide_banner -v warning -probesize 32 -f data -raw_packet_size 16384"
_WRITING = "-map 0 -c copy -flush_packets 1 -f data pipe:1"

_CAUSES = {
    "BADSECRET|Incorrect passphrase": "its passphrase is not the sender's",
    "UNSECURE|Password required": "only one of the two ends has a passphrase",
    "already in use|[Cc]ould not bind|unable to create/configure SRT socket": (
        "its port is in use, or its address is not one of this machine's"
    ),
    "Failed to resolve": "its host name is not known",
    "REJECT": "the other end has refused the connection",
    "Connection to .* failed": "no listener answers",
}
"""What `ffmpeg` may log, and what that means. The first that matches is the most exact."""
_CLUTTER = re.compile(r"\[\S+ @ \w+\] |^\S+:SRT\.\w+: |\?\S+", re.MULTILINE)
"""A URL's query, and the memory addresses and times that would make each warning a new one."""

_GUARD = '"$@" & exec >/dev/null 2>&1; read -r _; kill $! && sleep 0.1 && kill -KILL $!; wait $!'
"""The shell runs its arguments, and ends that program when its own standard input closes. The
kernel closes it however this process ends. SIGTERM comes first so that the program can tell its
peer, and SIGKILL follows because FFmpeg ignores SIGTERM while it waits for RIST.
"""
_EXIT_WAIT_S = 2.0
"""The shell is killed too if it has not ended in this time."""
_READ_BYTES = 1 << 16
_MAX_LOG_BYTES = 1 << 13
"""How much of the end of standard error is kept."""


class Child:
    """Starts `command`, which also inherits the descriptors in `pass_fds`. Raises OSError."""

    def __init__(self, command: Sequence[str], pass_fds: Sequence[int] = ()) -> None:
        # In a session of its own, so that Ctrl-C reaches only this process, which then closes it.
        self._shell = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "sh", *command],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=pass_fds,
            start_new_session=True,
        )
        self._log = b""
        self._selector = selectors.PollSelector()
        for pipe in self._shell.stdout, self._shell.stderr:
            assert pipe is not None
            self._selector.register(pipe, selectors.EVENT_READ)

    @property
    def log(self) -> str:
        """The last whole lines of its standard error. A cut line could hold a cut secret."""
        lines = self._log.decode(errors="replace").split("\n")
        is_cut = len(self._log) == _MAX_LOG_BYTES
        return "\n".join(lines[is_cut:-1])

    def read(self, timeout_s: float) -> bytes | None:
        """Its next output, which may be empty. None once it has ended."""
        if not self._selector.get_map():
            return None
        output = b""
        for ready, _ in self._selector.select(timeout_s):
            if not (data := os.read(ready.fd, _READ_BYTES)):
                self._selector.unregister(ready.fileobj)
            elif ready.fileobj is self._shell.stdout:
                output = data
            else:
                self._log = (self._log + data)[-_MAX_LOG_BYTES:]
        return output

    def close(self) -> None:
        self._selector.close()
        for pipe in self._shell.stdout, self._shell.stderr, self._shell.stdin:
            assert pipe is not None
            pipe.close()
        with suppress(subprocess.TimeoutExpired):
            if self._shell.wait(_EXIT_WAIT_S) >= 0:
                return
        # Something has stopped or killed the shell before it could end the program.
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGKILL)
        self._shell.wait()


def receive(address: Address) -> Generator[bytes, None, None]:
    """Yields the bytes that the sender sent. Raises InputError when they stop."""
    with closing(_start(address)) as child:
        start_s = time.monotonic()
        deadline_s, has_output = start_s + _FIRST_BYTES_TIMEOUT_S, False
        while (piece := child.read(_IDLE_INTERVAL_S)) is not None:
            if piece:
                deadline_s, has_output = time.monotonic() + _SILENCE_TIMEOUT_S, True
            elif time.monotonic() > deadline_s:
                break
            yield piece
        has_waited = time.monotonic() - start_s >= protocols.LISTEN_TIMEOUT_S
        cause = STREAM_STOPPED if has_output else _cause(child.log, address.target, has_waited)
    raise InputError(f"{address.name}: {cause}")


def _start(address: Address) -> Child:
    ffmpeg = find_ffmpeg(address.scheme, address.name)
    try:
        readable, writable = os.pipe()
        with open(readable, "rb"):
            with open(writable, "w", encoding="utf-8") as pipe:
                source, piped = _input_arguments(ffmpeg, address, f"pipe:{readable}")
                pipe.write(piped)
            return Child([ffmpeg.path, *_READING.split(), *source, *_WRITING.split()], [readable])
    except OSError as error:
        raise InputError(f"{address.name}: ffmpeg cannot be started ({error.strerror})") from None


def _input_arguments(ffmpeg: Ffmpeg, address: Address, pipe: str) -> tuple[list[str], str]:
    """The arguments that name the input, and the text that `ffmpeg` is to find in `pipe`.

    Every user of a machine can read a command line, so a URL with settings goes through the pipe.
    """
    url, allowed = protocols.for_ffmpeg(address.target), address.scheme
    if protocols.settings_of(address.target) and "hls" in ffmpeg.protocols:
        # No other protocol passes on the bytes of a URL that it finds in a file. FFmpeg 9 lacks it.
        playlist = f"#EXTM3U\n#EXTINF:1,\n{url}\n#EXT-X-ENDLIST\n"
        return ["-protocol_whitelist", f"hls,pipe,{allowed}", "-i", f"hls+{pipe}"], playlist
    return ["-protocol_whitelist", allowed, "-i", url], ""


def _cause(log: str, url: str, has_waited: bool) -> str:
    """Why `ffmpeg` gave no output. Its own words are given without the URL's settings."""
    for sign, cause in _CAUSES.items():
        if re.search(sign, log):
            return cause
    if has_waited:
        return NOTHING_ARRIVING
    values = {
        form for one in protocols.settings_of(url).values() for form in (one, unquote_plus(one))
    }
    for value in sorted(filter(None, values), key=len, reverse=True):
        log = log.replace(value, "***")
    lines = _CLUTTER.sub("", log).splitlines()
    said = next((line for line in lines if line and "hls protocol" not in line), "")
    return f"ffmpeg has ended ({said[:_MAX_CAUSE_LENGTH]})" if said else "ffmpeg has ended"
