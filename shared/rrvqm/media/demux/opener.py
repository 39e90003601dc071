"""Finding where an input's bytes come from, and opening a container for each of its parts."""

import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from rrvqm.errors import InputError
from rrvqm.media.address import WEB_SCHEMES, Address, Kind
from rrvqm.media.demux import headerless
from rrvqm.media.demux.container import ByteReader, Container, OpenRequest, Probe, SoundSource
from rrvqm.media.demux.continuity import Continuity
from rrvqm.media.demux.spool import Spool
from rrvqm.media.demux.track import describe_videos
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import NOTHING_ARRIVING, AmbiguousInputError, live_stream_error
from rrvqm.media.manifests import is_manifest
from rrvqm.media.network import sockets
from rrvqm.media.network.backoff import Patience
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import Boundary, PartReader
from rrvqm.media.sound.track import AUTO, OFF, SoundChoice
from rrvqm.media.ts.packets import HEAD_BYTES, is_transport_stream
from rrvqm.media.ts.programme_filter import ProgrammeFilter, SeveralVideosError
from rrvqm.media.ts.sound import SoundDemuxer

if TYPE_CHECKING:
    from rrvqm.media.network.web import WebClient

_READ_BYTES = 1 << 18


class Opener:
    """Recognises HLS, DASH and transport streams by their first bytes. FFmpeg opens the rest.

    The public attributes are valid once the first container has been yielded.
    """

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        continuity: Continuity,
    ) -> None:
        self._address, self._options, self._diagnostics = address, options, diagnostics
        self._selection, self._should_stop = continuity.selection, continuity.should_stop
        self._shared, self._continuity = continuity.shared, continuity
        self._resources = ExitStack()
        self._has_opened = False
        self._choice = SoundChoice(options.audio, diagnostics)
        self._sound: SoundSource = self._choice
        self.finite = address.kind is not Kind.NETWORK
        """True if the input has a known end, as a file on a web server does."""
        self.segment_s: float | None = None
        """For HLS and DASH, the target duration of a segment."""
        self.playlist_s: float | None = None
        """For HLS and DASH, the total duration of the playlist's segments."""

    def containers(self, pipe: Spool | None) -> Generator[Container, None, None]:
        """Yields a container for each part, and closes it when the next is asked for.

        Raises InputError if there is none.
        """
        address = self._address
        with self._resources:
            if (stream := self._live_bytes()) is not None:
                yield from self._from_bytes(stream)
            elif address.scheme in WEB_SCHEMES:
                yield from self._from_web()
            elif address.kind is Kind.NETWORK:
                yield from self._open_container(None)
            elif address.kind is Kind.PIPE:
                pipe = pipe or self._resources.enter_context(closing(Spool(address)))
                yield from self._from_bytes(self._reader_of(pipe.pieces()))
            else:
                yield from self._from_file()

    def _from_file(self) -> Iterator[Container]:
        path = self._address.target
        pieces = self._resources.enter_context(closing(self._read(path)))
        stream = self._reader_of(() if self._address.first_image is not None else pieces)
        if is_manifest(stream.head(HEAD_BYTES)):
            yield from self._from_playlist(stream, Path(path).as_uri(), self._web_client())
        elif self._is_transport_stream(stream):
            yield from self._from_transport_stream(stream)
        else:
            yield from self._open_container(None)

    def _live_bytes(self) -> PartReader | None:
        """The bytes of a socket or a shared connection. None if the input is opened otherwise."""
        if self._shared is not None:
            pieces = self._shared.pieces(self._selection.chosen_program)
        elif self._address.is_external:
            raise live_stream_error(self._address)
        elif (url := sockets.byte_stream_url(self._address)) is not None:
            pieces = sockets.receive(url, self._address, self._options)
        else:
            return None
        try:
            return self._reader_of(self._resources.enter_context(closing(pieces)))
        except sockets.OtherPayloadError:
            return None

    def _from_web(self) -> Iterator[Container]:
        from rrvqm.media.network.web import WebFile

        client = self._web_client()
        download = self._resources.enter_context(closing(client.get(self._address.target, 0)))
        stream, self.finite = self._reader_of(download), download.length is not None
        if is_manifest(stream.head(HEAD_BYTES)):
            yield from self._from_playlist(stream, download.url, client)
        elif self._is_transport_stream(stream):
            yield from self._from_transport_stream(stream)
        else:
            # Without byte ranges, each seek is a new download, which only a last index is worth.
            head = stream.head(HEAD_BYTES)
            has_index_last = head[4:8] == b"ftyp" and b"moov" not in head
            is_seekable = self.finite and (download.is_range or has_index_last)
            for container in self._open_container(
                WebFile(client, download, stream) if is_seekable else stream
            ):
                self.finite |= container.has_duration
                yield container

    def _from_playlist(
        self, content: PartReader, url: str, client: "WebClient"
    ) -> Iterator[Container]:
        from rrvqm.media.hls.fetcher import Fetcher
        from rrvqm.media.hls.reader import HlsReader
        from rrvqm.media.hls.sound import RenditionSound

        fetcher = Fetcher(self._address, client)
        first = fetcher.parse(content.rest(), url)
        reload = self._diagnostics.is_live or self._address.kind is Kind.NETWORK
        hls = HlsReader(
            fetcher,
            url,
            first,
            self._diagnostics,
            reload,
            self._options.rendition,
            self._continuity,
        )
        self.finite, self.segment_s = hls.finite, hls.segment_s
        self.playlist_s = hls.duration_s
        if hls.audio and self._options.audio != OFF:
            chosen = self._choice.choose([one.listing for one in hls.audio])
            # Having chosen among the renditions, it takes the first track of the video's, or none.
            audio = None if chosen is None else hls.audio[chosen]
            self._sound = SoundChoice(AUTO if audio else OFF, self._diagnostics)
            if audio is not None and audio.url is not None:
                place = audio.url, audio.listing, fetcher
                self._sound = partial(RenditionSound, *place, self._diagnostics, reload)
        parts = PartReader(takewhile(lambda _: not self._should_stop(), hls.pieces()))
        yield from self._each_part(parts, partial(self._from_bytes, parts))

    def _from_bytes(self, stream: PartReader, start: Boundary | None = None) -> Iterator[Container]:
        if self._is_transport_stream(stream):
            yield from self._from_transport_stream(stream, start)
        else:
            yield from self._open_container(stream, start)

    def _from_transport_stream(
        self, stream: PartReader, start: Boundary | None = None
    ) -> Iterator[Container]:
        sound = SoundDemuxer(self._sound) if isinstance(self._sound, SoundChoice) else None
        spliced = start is not None and start.spliced
        parts = PartReader(
            self._one_programme(stream, ProgrammeFilter(self._selection, spliced, sound))
        )
        trim = start.trim if start else None
        yield from self._each_part(
            parts, lambda part: self._open_container(parts, replace(part, trim=trim), sound)
        )

    def _one_programme(
        self, stream: PartReader, programme_filter: ProgrammeFilter
    ) -> Iterator[bytes | Boundary]:
        try:
            yield from programme_filter.follow(iter(partial(stream.read, _READ_BYTES), b""))
        except SeveralVideosError as several:
            advice = self._selection.advice(
                several.videos, describe_videos(b"".join(programme_filter.held))
            )
            raise AmbiguousInputError(f"{self._address.name}: {advice}") from None
        stream.check()

    def _each_part(
        self, parts: PartReader, read: Callable[[Boundary], Iterator[Container]]
    ) -> Iterator[Container]:
        """Opens each part with `read`. An unreadable part is skipped, unless all are unreadable."""
        failure, found = InputError(f"{self._address.name}: has no video stream"), False
        while (boundary := parts.advance()) is not None:
            try:
                for container in read(boundary):
                    found = True
                    yield container
            except AmbiguousInputError:
                raise
            except InputError as error:
                parts.check()
                failure = error
                if found:
                    self._diagnostics.warn_of_error("part", "a part of it is left out", error)
        if not found:
            raise failure

    def _open_container(
        self,
        reader: ByteReader | None,
        start: Boundary | None = None,
        sound: SoundDemuxer | None = None,
    ) -> Iterator[Container]:
        """Yields one container that reads `reader`, or the input's address if that is None."""
        start = start or Boundary()
        request = OpenRequest(reader, self._probe(start), start, self.segment_s is not None)
        with closing(
            Container(
                self._address, self._options, self._diagnostics, request, sound or self._sound
            )
        ) as container:
            self._has_opened = True
            self._warn_of_unmet_choice(start.pid)
            yield container

    def _probe(self, start: Boundary) -> Probe:
        if self._address.kind is Kind.FILE and self.finite:
            return Probe.FULL
        # Time spent probing a stream that comes in real time would look like a pause in it.
        is_playing_pipe = self._address.kind is Kind.PIPE and self._has_opened
        is_urgent = self._diagnostics.is_live and (is_playing_pipe or not self.finite)
        is_codec_known = start.pid is not None and self.segment_s is None
        return Probe.NONE if is_urgent and is_codec_known else Probe.QUICK

    def _warn_of_unmet_choice(self, pid: int | None) -> None:
        """Warns if the video is not the one that the options named.

        Only an agent warns, because `compare` gives both of its inputs the same options.
        """
        if self._diagnostics.is_live and pid is not None and (asked := self._selection.unmet):
            self._diagnostics.warn(
                "choice", f"has no video {asked}; its only one, PID {pid}, is read"
            )
        else:
            self._diagnostics.clear_warning("choice")

    def _is_transport_stream(self, stream: PartReader) -> bool:
        head = stream.head(HEAD_BYTES)
        # With --size, finding out whether a file is headerless needs a probe, so that comes last.
        return (
            is_transport_stream(head)
            and headerless.demuxer(self._address, self._options, head)[0] is None
        )

    def _reader_of(self, pieces: Iterable[bytes]) -> PartReader:
        """Waits for the first bytes. If reading fails before there are any, raises that error."""
        name = os.path.basename(urlsplit(self._address.target).path) if self._address.scheme else ""
        stream = PartReader(takewhile(lambda _: not self._should_stop(), pieces), name)
        if not stream.head(HEAD_BYTES):
            stream.check()
            if self._address.is_datagram or self._should_stop():
                raise InputError(f"{self._address.name}: {NOTHING_ARRIVING}")
            if self._address.kind is Kind.PIPE:
                cause = "the program that writes to this pipe has closed it, and wrote nothing"
                raise InputError(f"{self._address.name}: {cause}")
        return stream

    def _read(self, path: str) -> Generator[bytes, None, None]:
        try:
            with open(path, "rb") as file:
                yield from iter(partial(file.read, _READ_BYTES), b"")
        except OSError as error:
            raise InputError(f"{self._address.name}: {error.strerror}") from None

    def _web_client(self) -> "WebClient":
        from rrvqm.media.network.web import WebClient  # Its HTTP client is slow to import.

        url = self._address.target if self._address.scheme else ""
        patience = Patience(self._diagnostics.is_live, self._should_stop)
        client = WebClient(url, self._address.name, self._options, patience)
        return self._resources.enter_context(closing(client))
