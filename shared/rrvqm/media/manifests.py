"""Recognising the manifest of an adaptive stream by its first bytes."""

import codecs


def is_playlist(head: bytes) -> bool:
    return head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"#EXTM3U")
