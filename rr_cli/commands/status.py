"""`rrvqm status`."""

import json
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from rr_cli.options import Json, with_options
from rr_cli.terminal import printable
from rrvqm.errors import RrvqmError
from rrvqm.options import SERVER_OPTIONS, Given, server_arguments

if TYPE_CHECKING:
    from rr_cli.status.summary import Status
    from rrvqm.client import Client

_EXIT_FIRING = 3


@with_options(*SERVER_OPTIONS)
def status(
    given: Given,
    as_json: Json = False,
    everything: Annotated[
        bool,
        typer.Option("--all", envvar="RRVQM_ALL", help="List every receiver, however many."),
    ] = False,
) -> None:
    """Show the incidents, and the receivers worst first. Exit 3 if an alert is firing."""
    import msgspec

    from rr_cli.status import text
    from rrvqm.client import AccessError, ApiError, Client
    from rrvqm.server_address import FLAG_NAMES, ServerAddress

    server, token, ca_file, insecure_server = server_arguments(given)
    # `Client` checks these too, but its messages name its arguments and not our flags.
    ServerAddress.parse(server, token, ca_file, FLAG_NAMES, insecure_server)
    try:
        with Client(server, token, ca_file=ca_file, insecure_server=insecure_server) as client:
            found = _read(client)
    except ApiError as error:
        cause = error.detail.replace("ca_file", FLAG_NAMES.ca_file)
        if isinstance(error, AccessError):
            cause += "; give a token with the read scope in RRVQM_TOKEN or --token-file"
        raise RrvqmError(printable(f"cannot get the status: {cause}")) from None
    if as_json:
        print(json.dumps(msgspec.to_builtins(found), indent=2))
    else:
        print("\n".join(map(printable, text.lines(found, everything=everything))))
    if found.firing:
        raise typer.Exit(_EXIT_FIRING)


def _read(client: "Client") -> "Status":
    from rr_cli.status.summary import summarise
    from rrvqm.client import NotFoundError

    channels = client.channels()
    # A server that can read Redis but not write to it answers all else, yet can raise no alert.
    with suppress(NotFoundError):  # A proxy may pass on the API alone.
        client.check_ready()
    incidents = client.incidents(state=["open", "acknowledged"])
    return summarise(channels, incidents, client.alert_destinations())
