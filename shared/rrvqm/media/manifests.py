"""Recognising the manifest of an adaptive stream by its first bytes.

Every input is tested so, and this module spares the others the import of the parsers.
"""

import codecs
import re

_MPD = re.compile(rb"(?:\xef\xbb\xbf|\s|<\?.*?\?>|<!--.*?-->)*+<(\w+:|!DOCTYPE )?MPD\s", re.DOTALL)
"""The root element, after any byte order mark, XML declaration and comments."""


def is_manifest(head: bytes) -> bool:
    """True for an HLS playlist or a DASH manifest."""
    is_hls = head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"#EXTM3U")
    return is_hls or is_dash_manifest(head)


def is_dash_manifest(head: bytes) -> bool:
    return _MPD.match(head) is not None
