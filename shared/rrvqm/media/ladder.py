"""Listing the video renditions of an adaptive stream, so that each can be given a player."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from rrvqm.errors import InputError
from rrvqm.media.address import WEB_SCHEMES, Kind, locate
from rrvqm.media.manifests import is_manifest
from rrvqm.media.network.backoff import Patience
from rrvqm.media.options import InputOptions
from rrvqm.media.parts import PartReader
from rrvqm.media.rendition_names import Listed
from rrvqm.media.ts.packets import HEAD_BYTES


@dataclass(frozen=True, slots=True)
class Rendition:
    """One video rendition. Its size is None, and its bandwidth 0, if the playlist does not say."""

    width: int | None
    height: int | None
    bandwidth_bps: int
    options: InputOptions
    """They make a `Player` of the same address play this rendition, with its audio.

    `options.rendition` is its name, which no other in the ladder has: 1280x720, then 1280x720-2
    for a second of that size, or a number if no size is stated. A media playlist needs none.
    """


def renditions(video: str, options: InputOptions | None = None) -> list[Rendition]:
    """The video renditions of an HLS playlist or a DASH manifest, the largest first.

    A media playlist gives one. Raises InputError if the address cannot be fetched, or is neither.
    """
    # The HTTP client is slow to import.
    from rrvqm.media.hls.fetcher import Fetcher
    from rrvqm.media.hls.reader import video_renditions
    from rrvqm.media.network.web import WebClient

    address, options = locate(video), options or InputOptions()
    if address.kind is not Kind.FILE and address.scheme not in WEB_SCHEMES:
        raise InputError(f"{address.name}: is not an HLS playlist or a DASH manifest")
    url = address.target if address.scheme else Path(address.target).as_uri()
    with closing(WebClient(url, address.name, options, Patience(is_live=True))) as client:
        fetcher = Fetcher(address, client)
        with fetcher.document(url) as (pieces, url):
            content = PartReader(pieces)
            head = content.head(HEAD_BYTES)
            content.check()
            if not is_manifest(head):
                raise InputError(f"{address.name}: is not an HLS playlist or a DASH manifest")
            master = fetcher.parse(content.rest(), url)
        if not master.renditions:
            return [Rendition(None, None, 0, options)]
        named = video_renditions(fetcher, master)
    if not named:
        raise InputError(f"{address.name}: has no video stream")
    return [_rendition(one, replace(options, rendition=name)) for name, one in named.items()]


def _rendition(listed: Listed, options: InputOptions) -> Rendition:
    width, height = listed.size or (None, None)
    return Rendition(width, height, listed.bandwidth_bps, options)
