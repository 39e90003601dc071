"""The options of the commands that connect to a server."""

from pathlib import Path
from typing import Annotated

import typer

from rrvqm.errors import SettingError

DEFAULT_SERVER = "http://127.0.0.1:8080"

Server = Annotated[str, typer.Option(envvar="RRVQM_SERVER", metavar="URL", help="The server.")]
Token = Annotated[str | None, typer.Option(envvar="RRVQM_TOKEN", hidden=True)]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        envvar="RRVQM_TOKEN_FILE", metavar="FILE", help="Holds the token, if RRVQM_TOKEN does not."
    ),
]
CaFile = Annotated[
    Path | None,
    typer.Option(
        envvar="RRVQM_CA_FILE", metavar="FILE", help="Trust this CA for an https:// server."
    ),
]
InsecureServer = Annotated[
    bool,
    typer.Option(
        "--insecure-server",
        envvar="RRVQM_INSECURE_SERVER",
        help="Send the token unencrypted to an http:// server on another machine.",
    ),
]


def read_token(given: str | None, path: Path | None) -> str:
    """Returns the token that was given, or else the one in the file, or else an empty string.

    Allows for the UTF-16 and the byte order marks that Windows tools write.
    """
    if given or path is None:
        return (given or "").strip()
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SettingError(f"--token-file {path}: {error.strerror}") from None
    wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace").strip()
