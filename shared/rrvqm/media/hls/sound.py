"""Reading the audio of an HLS or DASH stream from a rendition of its own."""

import contextvars
import io
import queue
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice

import av

from rrvqm.errors import InputError
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.hls.fetcher import Fetcher
from rrvqm.media.hls.playlist import WHOLE, Segment
from rrvqm.media.hls.reader import SegmentFollower
from rrvqm.media.network.backoff import Patience
from rrvqm.media.parts import PartReader, Trim
from rrvqm.media.sound.track import (
    AUTO,
    Listing,
    SoundChoice,
    SoundPacket,
    SoundTrack,
    choose_sound,
)

_MAX_HELD_BYTES = 16 << 20
"""A minute of sound at 2 Mb/s. A larger segment, such as a whole film's, is read as a stream."""
_BATCH_PACKETS = 3000
"""About a minute of sound. A longer segment is queued in several batches."""
_MAX_QUEUED_BATCHES = 3
_RECHECK_S = 0.1
"""How often the thread looks whether it has been closed."""
_RETRY_S = 1.0
"""How long an agent waits before it fetches a playlist again that it could not read."""
_CLOSE_WAIT_S = 10.0
"""How long `compare` waits for the thread to end. A silent server times out sooner."""
_PACKED_TIMESTAMP = re.compile(rb"com\.apple\.streaming\.transportStreamTimestamp\0(.{8})", re.S)
"""A segment of plain audio frames has its timestamp in this ID3 tag, at 90 kHz (RFC 8216)."""
_ID3_BYTES = 4096


class RenditionSound:
    """Fetches segments on its own thread, so that a slow or broken rendition delays no frame.

    Only for `compare`, which has to give the same result every time, does `next_packet` wait.
    """

    def __init__(
        self,
        url: str,
        listing: Listing,
        fetcher: Fetcher,
        diagnostics: Diagnostics,
        reload: bool,
    ) -> None:
        self._url, self._listing, self._fetcher = url, listing, fetcher
        self._diagnostics, self._reload = diagnostics, reload
        self._batches: queue.Queue[list[SoundPacket]] = queue.Queue(_MAX_QUEUED_BATCHES)
        self._packets: Iterator[SoundPacket] = iter(())
        self._track: SoundTrack | None = None
        self._format: tuple[object, ...] = ()
        self._closed = threading.Event()
        run = contextvars.copy_context().run  # As for `ReaderThread`.
        self._thread = threading.Thread(
            target=run, args=(self._run,), name="rrvqm-audio", daemon=True
        )
        self._thread.start()

    def next_packet(self) -> SoundPacket | None:
        while (packet := next(self._packets, None)) is None:
            may_wait = not self._diagnostics.is_live and self._thread.is_alive()
            try:
                self._packets = iter(self._batches.get(may_wait, _RECHECK_S))
            except queue.Empty:
                if not may_wait:
                    break
        return packet

    def close(self) -> None:
        """An agent does not wait for a request that is under way, since its frames would too."""
        self._closed.set()
        if not self._diagnostics.is_live:
            self._thread.join(_CLOSE_WAIT_S)

    def _run(self) -> None:
        while not self._closed.is_set():
            patience = Patience(self._diagnostics.is_live, self._closed.is_set)
            try:
                with self._fetcher.fork(patience) as fetcher:
                    if self._read(fetcher):
                        return
            except InputError as error:
                self._diagnostics.warn_of_error("audio playlist", "its audio is not read", error)
                if not self._diagnostics.is_live:
                    return
            self._closed.wait(_RETRY_S)

    def _read(self, fetcher: Fetcher) -> bool:
        """Returns True if the rendition has an end. A live one stops when its sender restarts."""
        playlist = fetcher.playlist(self._url)
        self._diagnostics.clear_warning("audio playlist")
        follower = SegmentFollower(fetcher, self._url, playlist, self._diagnostics, self._reload)
        previous, header = None, b""
        # The playlist may have grown since the video's was joined.
        for segment in follower.segments(extra=1):
            if self._closed.is_set():
                break
            if segment is None or segment.is_gap:
                continue
            try:
                if not segment.shares_header_with(previous):
                    header, previous = fetcher.header(segment), segment
                packets = _placed(self._demux(chain([header], fetcher.media(segment))), segment)
                while not self._closed.is_set() and (batch := [*islice(packets, _BATCH_PACKETS)]):
                    self._put(batch)
            except InputError as error:
                self._diagnostics.warn_of_error("audio segment", "some audio is left out", error)
        return follower.has_ended

    def _put(self, packets: list[SoundPacket]) -> None:
        while not self._closed.is_set():
            with suppress(queue.Full):
                self._batches.put(packets, timeout=_RECHECK_S)
                return

    def _demux(self, pieces: Iterator[bytes]) -> Iterator[SoundPacket]:
        held = bytearray()
        while len(held) < _MAX_HELD_BYTES and (piece := next(pieces, None)) is not None:
            held += piece
        data = bytes(held)
        stream = PartReader(chain([data], pieces))
        tagged = _PACKED_TIMESTAMP.search(data[:_ID3_BYTES]) if data.startswith(b"ID3") else None
        file = io.BytesIO(data) if len(data) < _MAX_HELD_BYTES else stream
        for number, packet in enumerate(self._packets_of(file)):
            if number == 0:
                # A copy lacks FFmpeg's mark to skip the encoder's delay, which every segment gets.
                packet = replace(packet, packet=av.Packet(bytes(packet.packet)))
            if tagged:
                stamp_s = None if number else int.from_bytes(tagged[1]) / 90_000
                packet = replace(packet, stamp_s=stamp_s)
            yield packet
        stream.check()

    def _packets_of(self, file: io.BytesIO | PartReader) -> Iterator[SoundPacket]:
        with (
            suppress(av.FFmpegError, IndexError),
            av.open(file, "r", metadata_errors="replace") as opened,
        ):
            if chosen := choose_sound(opened, SoundChoice(AUTO, self._diagnostics)):
                track = self._continued(chosen[1])
                for packet in opened.demux(opened.streams[chosen[0]]):
                    if packet.size:
                        yield SoundPacket.demuxed(track, packet)

    def _continued(self, track: SoundTrack) -> SoundTrack:
        """The last segment's track if this one has the same format, so that its decoder goes on."""
        if self._track is None or _format_of(track) != self._format:
            self._track, self._format = replace(track, listing=self._listing), _format_of(track)
        return self._track


def _placed(packets: Iterable[SoundPacket], segment: Segment) -> Iterator[SoundPacket]:
    """Those inside the segment's DASH period, with their timestamps on the video's clock."""
    trim = Trim(*segment.shown_s)
    for one in packets:
        if one.stamp_s is None:
            yield one
        elif segment.shown_s == WHOLE or trim.keeps(one.stamp_s):
            yield replace(one, stamp_s=one.stamp_s + segment.shift_s)


def _format_of(track: SoundTrack) -> tuple[object, ...]:
    codec = track.codec
    return (codec.name, codec.sample_rate, codec.channels, codec.extradata) if codec else ()
