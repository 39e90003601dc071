"""Which live inputs can be shared, when two addresses are the same one, and how each is read."""

from collections.abc import Callable, Generator, Hashable
from contextlib import closing
from dataclasses import dataclass
from functools import partial

from rrvqm.media.address import WEB_SCHEMES, Address
from rrvqm.media.external import reception
from rrvqm.media.network import sockets
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import PartReader
from rrvqm.media.ts.packets import HEAD_BYTES, is_transport_stream


@dataclass(frozen=True, slots=True)
class Connection:
    """How to receive a stream that a player can join at any point."""

    key: Hashable
    """It is equal for the addresses that name one stream."""
    name: str
    receive: Callable[[], Generator[bytes, None, None]]
    """Connects, and yields the bytes. Raises InputError or `OtherPayloadError`."""
    sender_can_wait: bool
    """True if nothing is lost when the bytes are read late."""


def connection_to(address: Address, options: InputOptions) -> Connection | None:
    """None if each player has to open the input for itself."""
    if address.is_datagram and (url := sockets.byte_stream_url(address)) is not None:
        # `udp://@group`, `udp://group` and `rtp://group` are all the same socket.
        place, _, query = url.partition("://")[2].partition("?")
        key = place.strip("@/").lower(), frozenset(filter(None, query.split("&")))
        return Connection(key, address.name, partial(sockets.receive, url, address, options), False)
    if address.is_external:
        return Connection(address.target, address.name, partial(reception.receive, address), False)
    if address.scheme in WEB_SCHEMES and not address.is_manifest:
        receive = partial(_web_transport_stream, address, options)
        trust = options.ca_file, options.verify
        return Connection((address.target, trust), address.name, receive, True)
    return None


def _web_transport_stream(address: Address, options: InputOptions) -> Generator[bytes, None, None]:
    from rrvqm.media.network.web import WebClient  # Its HTTP client is slow to import.

    with (
        closing(WebClient(address.target, address.name, options)) as client,
        closing(client.get(address.target, 0)) as download,
    ):
        stream = PartReader(iter(download))
        head = stream.head(HEAD_BYTES)
        stream.check()
        if download.length is not None or (head and not is_transport_stream(head)):
            raise sockets.OtherPayloadError
        yield from stream.rest()
