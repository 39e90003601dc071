"""From an address to containers: where the bytes come from, and what unpacks them."""

import codecs
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from rrvqm.errors import InputError
from rrvqm.media.address import WEB_SCHEMES, Address, Kind
from rrvqm.media.demux import headerless
from rrvqm.media.demux.container import Container
from rrvqm.media.demux.ffmpeg_open import ByteReader, OpenRequest, Probe
from rrvqm.media.demux.spool import Spool
from rrvqm.media.demux.video_streams import describe_videos
from rrvqm.media.diagnostics import Diagnostics
from rrvqm.media.failures import AmbiguousInputError
from rrvqm.media.network import sockets
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import Boundary, PartReader
from rrvqm.media.ts.packets import HEAD_BYTES, is_transport_stream
from rrvqm.media.ts.programme_filter import ProgrammeFilter
from rrvqm.media.ts.selection import Selection, SeveralVideosError

if TYPE_CHECKING:
    from rrvqm.media.network.web import WebClient

_READ_BYTES = 1 << 18
_PLAYLIST_MARK = b"#EXTM3U"


class Opener:
    """A stream ends once `should_stop` holds, which is asked whenever any of its bytes arrive.

    The public attributes are known once the first container has been given.
    """

    def __init__(
        self,
        address: Address,
        options: InputOptions,
        diagnostics: Diagnostics,
        selection: Selection,
        should_stop: Callable[[], bool],
    ) -> None:
        self._address, self._options, self._diagnostics = address, options, diagnostics
        self._selection, self._should_stop = selection, should_stop
        self._resources = ExitStack()
        self._has_opened = False
        self.finite = address.kind is not Kind.NETWORK
        """Whether it has a known end, as a file on a web server does."""
        self.segment_s: float | None = None
        self.playlist_s: float | None = None
        """If it is HLS: the target duration of a segment, and the length of them all."""

    def containers(self, pipe: Spool | None) -> Generator[Container, None, None]:
        """One for each part of the input, and at least one. Each is closed when the next is taken.

        Raises InputError.
        """
        address = self._address
        with self._resources:
            if address.scheme in WEB_SCHEMES:
                yield from self._from_web()
            elif address.kind is Kind.NETWORK:
                yield from self._from_socket()
            elif address.kind is Kind.PIPE:
                pipe = pipe or self._resources.enter_context(closing(Spool(address)))
                yield from self._from_bytes(self._stream(pipe.pieces()))
            else:
                yield from self._from_file()

    def _from_file(self) -> Iterator[Container]:
        path = self._address.target
        stream = self._stream(() if self._address.first_image is not None else self._read(path))
        if _is_playlist(stream):
            yield from self._from_playlist(stream, Path(path).as_uri(), self._web_client())
        elif self._is_transport_stream(stream):
            yield from self._from_transport_stream(stream)
        else:
            yield from self._whole(None)

    def _from_socket(self) -> Iterator[Container]:
        if (url := sockets.byte_stream_url(self._address)) is not None:
            pieces = sockets.receive(url, self._address, self._options)
            try:
                stream = self._stream(self._resources.enter_context(closing(pieces)))
            except sockets.OtherPayloadError:
                pass
            else:
                yield from self._from_bytes(stream)
                return
        yield from self._whole(None)

    def _from_web(self) -> Iterator[Container]:
        from rrvqm.media.network.web import WebFile

        client = self._web_client()
        download = self._resources.enter_context(closing(client.get(self._address.target, 0)))
        stream, self.finite = self._stream(download), download.length is not None
        if _is_playlist(stream):
            yield from self._from_playlist(stream, download.url, client)
        elif self._is_transport_stream(stream):
            yield from self._from_transport_stream(stream)
        else:
            is_seekable = self.finite and download.is_range
            for container in self._whole(
                WebFile(client, download, stream) if is_seekable else stream
            ):
                self.finite |= container.has_duration
                yield container

    def _from_playlist(
        self, content: PartReader, url: str, client: "WebClient"
    ) -> Iterator[Container]:
        from rrvqm.media.hls.fetcher import Fetcher
        from rrvqm.media.hls.reader import HlsReader

        fetcher = Fetcher(self._address, client)
        first = fetcher.parse(iter(partial(content.read, _READ_BYTES), b""), url)
        content.check()
        reload = self._diagnostics.is_live or self._address.kind is Kind.NETWORK
        reader = HlsReader(fetcher, url, first, self._diagnostics, reload)
        self.finite, self.segment_s = reader.finite, reader.segment_s
        self.playlist_s = reader.duration_s
        runs = PartReader(takewhile(lambda _: not self._should_stop(), reader.pieces()))
        yield from self._each_part(runs, partial(self._from_bytes, runs))

    def _from_bytes(self, stream: PartReader, start: Boundary | None = None) -> Iterator[Container]:
        if self._is_transport_stream(stream):
            yield from self._from_transport_stream(stream, start)
        else:
            yield from self._whole(stream, start)

    def _from_transport_stream(
        self, stream: PartReader, start: Boundary | None = None
    ) -> Iterator[Container]:
        parts = PartReader(self._programme(stream, spliced=start is not None and start.spliced))
        yield from self._each_part(parts, partial(self._whole, parts))

    def _programme(self, stream: PartReader, spliced: bool) -> Iterator[bytes | Boundary]:
        programme_filter = ProgrammeFilter(self._selection, spliced)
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
        """A part that cannot be read is left out, unless none can."""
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

    def _whole(
        self, source: ByteReader | None, start: Boundary | None = None
    ) -> Iterator[Container]:
        """Has FFmpeg read `source` to its end, or else the input's own address."""
        start = start or Boundary()
        opening = OpenRequest(source, self._probe(start), start, self.segment_s is not None)
        with closing(
            Container(self._address, self._options, self._diagnostics, opening)
        ) as container:
            self._has_opened = True
            self._note_unmet_choice(start.pid)
            yield container

    def _probe(self, start: Boundary) -> Probe:
        if self._address.kind is Kind.FILE and self.finite:
            return Probe.FULL
        # Time spent probing a stream that comes in real time would look like a pause in it.
        is_playing_pipe = self._address.kind is Kind.PIPE and self._has_opened
        is_urgent = self._diagnostics.is_live and (is_playing_pipe or not self.finite)
        is_named = start.pid is not None and self.segment_s is None
        return Probe.NONE if is_urgent and is_named else Probe.QUICK

    def _note_unmet_choice(self, pid: int | None) -> None:
        """`compare` gives both inputs the same options, so only an agent warns."""
        if self._diagnostics.is_live and pid is not None and (asked := self._selection.unmet):
            self._diagnostics.warn(
                "choice", f"has no video {asked}; its only one, PID {pid}, is read"
            )
        else:
            self._diagnostics.clear_warning("choice")

    def _is_transport_stream(self, stream: PartReader) -> bool:
        head = stream.head(HEAD_BYTES)
        # With --size, telling whether a file is headerless costs a probe, so that is asked last.
        return (
            is_transport_stream(head)
            and headerless.demuxer(self._address, self._options, head)[0] is None
        )

    def _stream(self, pieces: Iterable[bytes]) -> PartReader:
        """Waits for the first bytes. Raises what reading them raised, if there are none."""
        name = os.path.basename(urlsplit(self._address.target).path) if self._address.scheme else ""
        stream = PartReader(takewhile(lambda _: not self._should_stop(), pieces), name)
        if not stream.head(HEAD_BYTES):
            stream.check()
        return stream

    def _read(self, path: str) -> Iterator[bytes]:
        try:
            with open(path, "rb") as file:
                yield from iter(partial(file.read, _READ_BYTES), b"")
        except OSError as error:
            raise InputError(f"{self._address.name}: {error.strerror}") from None

    def _web_client(self) -> "WebClient":
        from rrvqm.media.network.web import WebClient  # Its HTTP client is slow to import.

        url = self._address.target if self._address.scheme else ""
        return self._resources.enter_context(
            closing(WebClient(url, self._address.name, self._options))
        )


def _is_playlist(stream: PartReader) -> bool:
    return stream.head(HEAD_BYTES).removeprefix(codecs.BOM_UTF8).lstrip().startswith(_PLAYLIST_MARK)
