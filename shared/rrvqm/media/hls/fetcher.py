"""Fetching the playlists, keys and segments of one HLS or DASH input, from a server or disk."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from urllib.parse import unquote, urldefrag, urlsplit
from urllib.request import urlopen

from cryptography.hazmat.primitives import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from rrvqm.errors import InputError
from rrvqm.media.address import WEB_SCHEMES, Address, Kind, last_name
from rrvqm.media.dash import playlists as dash
from rrvqm.media.hls import playlist
from rrvqm.media.hls.playlist import MAX_PLAYLIST_BYTES, Playlist, Resource, Segment
from rrvqm.media.manifests import is_dash_manifest
from rrvqm.media.network.backoff import Patience
from rrvqm.media.network.web import WebClient
from rrvqm.media.parts import byte_range

_MAX_HEADER_BYTES = 4 << 20
"""The most that is read of an initialization section, which is normally a few kilobytes."""
_PLAIN_HEADER = re.compile(rb".{4}(ftyp|moov)|G@\0", re.DOTALL)
"""How an unencrypted initialization section starts, in MP4 and in a transport stream."""
_KEY_BYTES = 16
"""The size of an AES-128 key, and of its cipher block."""
_READ_BYTES = 1 << 18


class Fetcher:
    """Fetches and decrypts what a playlist refers to. Every method raises InputError on failure."""

    def __init__(self, address: Address, client: WebClient) -> None:
        self._address, self._client = address, client
        self.patience = client.patience
        self._key: tuple[str, bytes] | None = None
        self._variables: dict[str, str] = {}
        """Those of the master playlist, which its media playlists may import."""

    @contextmanager
    def fork(self, patience: Patience) -> Iterator["Fetcher"]:
        """A fetcher for another thread, with this one's cookies and variables."""
        with closing(self._client.fork(patience)) as client:
            other = Fetcher(self._address, client)
            other._variables = self._variables
            yield other

    def playlist(self, url: str) -> Playlist:
        url, track = urldefrag(url)
        with self.document(url) as (pieces, final_url):
            return self.parse(pieces, final_url, track)

    @contextmanager
    def document(self, url: str) -> Iterator[tuple[Iterator[bytes], str]]:
        """The bytes at `url`, and the URL after any redirects."""
        if urlsplit(url).scheme not in WEB_SCHEMES:
            yield self._pieces(Resource(url)), url
        else:
            with closing(self._client.get(url, is_file=True)) as download:
                yield iter(download), download.url

    def parse(self, pieces: Iterable[bytes], url: str, track: str = "") -> Playlist:
        """`track` names a representation, if the document is a DASH manifest."""
        content = b"".join(byte_range(pieces, 0, MAX_PLAYLIST_BYTES + 1))
        try:
            if len(content) > MAX_PLAYLIST_BYTES:
                raise ValueError(f"its playlist is over {MAX_PLAYLIST_BYTES >> 20} MiB")
            if is_dash_manifest(content):
                origin = dash.Origin(self._client.server_times_s(), self._read, self._probe)
                return dash.parse(content, url, track, origin)
            parsed = playlist.parse(content, url, self._variables)
        except ValueError as error:
            raise InputError(f"{self._address.name}: {error}") from None
        if parsed.renditions:
            self._variables = parsed.variables
        return parsed

    def header(self, segment: Segment) -> bytes:
        """The segment's initialization section, or no bytes if it has none."""
        if segment.header is None:
            return b""
        data = b"".join(byte_range(self._pieces(segment.header), 0, _MAX_HEADER_BYTES))
        # Some packagers encrypt it as they do the segments, and some do not.
        is_plain = _PLAIN_HEADER.match(data) or len(data) % _KEY_BYTES
        return data if is_plain else b"".join(self._decrypted([data], segment))

    def media(self, segment: Segment) -> Iterator[bytes]:
        return self._decrypted(self._pieces(segment.resource), segment)

    def _read(self, resource: Resource) -> bytes:
        return b"".join(self._pieces(resource))

    def _probe(self, url: str) -> None:
        b"".join(self._pieces(Resource(url, 0, 1), once=True))

    def _decrypted(self, pieces: Iterable[bytes], segment: Segment) -> Iterator[bytes]:
        if segment.key_url is None:
            yield from pieces
            return
        if self._key is None or self._key[0] != segment.key_url:
            key = b"".join(byte_range(self._pieces(Resource(segment.key_url)), 0, _KEY_BYTES))
            self._key = segment.key_url, key
        try:
            cipher = Cipher(algorithms.AES128(self._key[1]), modes.CBC(segment.iv)).decryptor()
            unpadder = padding.PKCS7(8 * _KEY_BYTES).unpadder()
            for piece in pieces:
                yield unpadder.update(cipher.update(piece))
            yield unpadder.update(cipher.finalize()) + unpadder.finalize()
        except ValueError:
            self._key = None
            raise InputError(f"{self._address.name}: its key does not decrypt it") from None

    def _pieces(self, resource: Resource, once: bool = False) -> Iterator[bytes]:
        start, scheme = resource.start or 0, urlsplit(resource.url).scheme
        if scheme in WEB_SCHEMES:
            place = resource.url, resource.start, resource.length
            with closing(self._client.get(*place, is_file=True, once=once)) as body:
                yield from byte_range(body, 0 if body.is_range else start, resource.length)
            return
        path = unquote(urlsplit(resource.url).path)
        # A playlist from the network must not be able to name this machine's files.
        is_local = scheme == "file" and self._address.kind is Kind.FILE
        try:
            if scheme != "data" and not is_local:
                raise ValueError("its protocol is not allowed here")
            if is_local and not os.path.isfile(path):
                raise ValueError("no such file")
            with open(path, "rb") if is_local else urlopen(resource.url) as file:
                file.seek(start)
                yield from byte_range(
                    iter(partial(file.read, _READ_BYTES), b""), 0, resource.length
                )
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            name = os.path.basename(path) if is_local else last_name(path)
            if scheme == "data":  # It is likely to hold a key.
                name, cause = "a data URL", "it is malformed"
            raise InputError(f"{self._address.name}: cannot read {name} ({cause})") from None
