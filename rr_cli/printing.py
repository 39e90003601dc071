"""Makes text from a file, a server or a service safe to print."""

import sys


def printable(text: str) -> str:
    """Returns one line with no control characters, and none that standard output cannot encode."""
    line = "".join(character if character.isprintable() else " " for character in text)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "replace").decode(encoding)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
