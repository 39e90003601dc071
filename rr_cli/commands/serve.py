"""`rrvqm serve`."""

from pathlib import Path
from typing import Annotated

import typer

from rr_cli.options import option

RedisUrl = Annotated[
    str | None,
    option(
        "redis",
        "URL",
        "Redis or Valkey: redis://HOST:PORT, several nodes with commas between them, or "
        "redis+sentinel://HOST:PORT,HOST:PORT/NAME. [default: an embedded store]",
    ),
]
DataDir = Annotated[
    Path | None,
    option("data-dir", "DIR", "Where the embedded store is kept. [default: ~/.local/share/rrvqm]"),
]
ConfigFile = Annotated[
    Path | None, option("config", "FILE.toml", "Settings, rules and destinations for alerts.")
]
TlsCert = Annotated[
    Path | None, option("tls-cert", "FILE", "Serve HTTPS with this PEM certificate chain.")
]
TlsKey = Annotated[Path | None, option("tls-key", "FILE", "The certificate's key.")]


def serve(
    host: Annotated[
        str | None, option("host", "ADDRESS", "Where to listen. [default: 127.0.0.1]")
    ] = None,
    port: Annotated[
        int | None, option("port", "N", "0 takes any free one. [default: 8080]")
    ] = None,
    workers: Annotated[
        int | None,
        option("workers", "N", "Processes that share the port; one a core. [default: 1]"),
    ] = None,
    redis: RedisUrl = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
    tls_cert: TlsCert = None,
    tls_key: TlsKey = None,
    no_auth: Annotated[
        bool,
        typer.Option(
            "--no-auth", envvar="RRVQM_NO_AUTH", help="Ask nobody for a token, on any address."
        ),
    ] = False,
    allowed_host: Annotated[
        list[str] | None,
        option("allowed-host", "NAME", "A further name for a server without tokens. Repeatable."),
    ] = None,
) -> None:
    """Run the server: scores, alerts, REST and the dashboard."""
    from rr_server.config import load_settings

    settings = load_settings(
        config,
        host=host,
        port=port,
        workers=workers,
        redis=redis,
        data_dir=data_dir,
        tls_cert=tls_cert,
        tls_key=tls_key,
        no_auth=no_auth or None,
        allowed_hosts=allowed_host or None,
    )

    if settings.server.workers > 1:
        from rr_server.workers import supervisor

        supervisor.serve(settings)
    else:
        from rr_server import server

        server.serve(settings)
