"""`rrvqm agent source`, `rrvqm agent destination` and `rrvqm agent run`."""

import math
import re
import signal
import sys
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rr_cli import options
from rr_cli.ending import EXIT_CAPTURE_ENDED
from rr_cli.head_end.signals import STOP_SIGNALS, Signals
from rr_cli.input_options import with_input_options
from rr_cli.server_options import (
    DEFAULT_SERVER,
    CaFile,
    InsecureServer,
    Server,
    Token,
    TokenFile,
    read_token,
)
from rrvqm.errors import SettingError

if TYPE_CHECKING:
    from rr_agent.agent import UplinkSettings
    from rr_agent.endpoint import Endpoint
    from rr_agent.settings import AgentSettings, InputSettings
    from rrvqm.media import InputOptions

app = typer.Typer(help="Watch video, and send its features to a server.", no_args_is_help=True)

_DEFAULT_BUFFER_S = 60.0
"""Long enough for a server to restart without the loss of a score."""
_LEAST_BUFFER_S, _MOST_BUFFER_S = 10, 3600
"""A shorter buffer would lose data in any reconnection, and a longer one replay stale scores."""
_LEAST_HOLD_MB = 16
"""About one slice of 1080p."""


class Profile(StrEnum):
    full = "full"
    compact = "compact"


class StillsMode(StrEnum):
    keep = "keep"
    calibration = "calibration"
    off = "off"


class Scoring(StrEnum):
    server = "server"
    receiver = "receiver"


Input = Annotated[
    str,
    typer.Argument(
        metavar="INPUT",
        envvar="RRVQM_INPUT",
        help="A file, - for stdin, or a URL such as udp://...",
    ),
]
Channel = Annotated[str, typer.Option(envvar="RRVQM_CHANNEL", metavar="NAME", help="The channel.")]
Loop = Annotated[bool, typer.Option("--loop", envvar="RRVQM_LOOP", help="Repeat a file for ever.")]
Buffer = Annotated[
    float,
    typer.Option(
        envvar="RRVQM_BUFFER",
        metavar="SECONDS",
        min=_LEAST_BUFFER_S,
        max=_MOST_BUFFER_S,
        help="How much to keep while the server is away.",
    ),
]
Stills = Annotated[
    StillsMode,
    typer.Option(
        envvar="RRVQM_STILLS",
        help="Small pictures of the video: the server shows the latest (keep), only compares them "
        "(calibration), or gets none (off).",
    ),
]
Label = Annotated[
    list[str] | None,
    options.option(
        "label",
        "KEY=VALUE",
        "Describes this agent, such as region=north, for filters, rules, silences and reports. "
        "May be repeated.",
    ),
]


@app.command()
@with_input_options(audio=True)
def source(
    context: typer.Context,
    video: Input,
    channel: Channel,
    server: Server = DEFAULT_SERVER,
    profile: Annotated[
        Profile, typer.Option(envvar="RRVQM_PROFILE", help="What this channel's agents all send.")
    ] = Profile.full,
    budget: options.Budget = None,
    max_height: options.MaxHeight = None,
    loop: Loop = False,
    buffer: Buffer = _DEFAULT_BUFFER_S,
    stills: Stills = StillsMode.keep,
    label: Label = None,
    token: Token = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    insecure_server: InsecureServer = False,
    threads: options.Threads = 1,
    *,
    input_options: "InputOptions",
) -> None:
    """Watch the video that goes into the encoder."""
    from rr_agent.endpoint import Endpoint
    from rr_agent.settings import SourceSettings

    endpoint = Endpoint.parse(server, read_token(token, token_file), ca_file, insecure_server)
    link = _link(endpoint, channel, buffer, stills, label, input_options)
    played = _live_input(video, input_options, threads, loop)
    budget_bps = options.parse_budget(budget, profile.value)
    rows = options.max_height(max_height)
    _hand_over(context, SourceSettings(played, link, profile.value, budget_bps, rows))


@app.command()
@with_input_options(audio=True)
def destination(
    context: typer.Context,
    video: Input,
    channel: Channel,
    receiver: Annotated[
        str, typer.Option(envvar="RRVQM_RECEIVER", metavar="NAME", help="This receiver.")
    ],
    server: Server = DEFAULT_SERVER,
    upstream: Annotated[
        str | None,
        typer.Option(
            envvar="RRVQM_UPSTREAM",
            metavar="RECEIVER",
            help="The receiver that measures this video earlier on its way from the source.",
        ),
    ] = None,
    scoring: Annotated[
        Scoring,
        typer.Option(
            envvar="RRVQM_SCORING",
            help="Who computes the scores: the server, from this agent's features, or the "
            "receiver, which gets the source's features and sends up only results.",
        ),
    ] = Scoring.server,
    pin: options.Pin = None,
    loop: Loop = False,
    buffer: Buffer = _DEFAULT_BUFFER_S,
    stills: Stills = StillsMode.keep,
    label: Label = None,
    hold_memory: Annotated[
        int | None,
        typer.Option(
            envvar="RRVQM_HOLD_MEMORY",
            metavar="MB",
            min=_LEAST_HOLD_MB,
            help="The most to spend on frames that wait to be aligned. [default: what the video "
            "needs]",
        ),
    ] = None,
    token: Token = None,
    token_file: TokenFile = None,
    ca_file: CaFile = None,
    insecure_server: InsecureServer = False,
    threads: options.Threads = 1,
    *,
    input_options: "InputOptions",
) -> None:
    """Watch the video that a receiver gets."""
    from rr_agent.endpoint import Endpoint
    from rr_agent.settings import DestinationSettings

    endpoint = Endpoint.parse(server, read_token(token, token_file), ca_file, insecure_server)
    link = _link(endpoint, channel, buffer, stills, label, input_options)
    link = replace(link, scoring=scoring.value)
    played = _live_input(video, input_options, threads, loop)
    name, pins = _checked_name("--receiver", receiver), options.parse_pins(pin)
    if upstream is not None and _checked_name("--upstream", upstream) == name:
        raise SettingError(f"--upstream {upstream} makes a loop: it is this receiver's own name")
    hold_bytes = None if hold_memory is None else hold_memory << 20
    _hand_over(context, DestinationSettings(played, link, name, pins, hold_bytes, upstream))


@app.command()
def run(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE.toml",
            help="Has a [[source]] or [[destination]] for each agent, with its flags as keys.",
        ),
    ],
    check: Annotated[
        bool, typer.Option("--check", help="List every error and warning, and run nothing.")
    ] = False,
) -> None:
    """Run many agents in one process. SIGHUP applies changes to the file."""
    from rr_agent.head_end.entry_log import name_entries_in_log

    name_entries_in_log()
    if check:
        from rr_cli.head_end.check import check_file

        check_file(file, app)
    else:
        signals = Signals()  # Before the slow imports, during which SIGHUP would end the process.
        from rr_cli.head_end.process import HeadEndProcess

        HeadEndProcess(file, app, signals).run()


def _live_input(
    video: str, given: "InputOptions", asked_threads: int | None, loop: bool
) -> "InputSettings":
    from rr_agent.settings import InputSettings

    threads = options.thread_count(asked_threads)
    # An agent is given more threads only when one cannot keep up, so speed then matters more than
    # concealing damage the same way every time.
    return InputSettings(video, replace(given, threads=threads, repeatable=threads == 1), loop)


def _checked_name(flag: str, name: str) -> str:
    from rrvqm.wire.fields import NAME_PATTERN, NAME_RULE

    if not re.fullmatch(NAME_PATTERN, name):
        raise SettingError(f"{flag} must be {NAME_RULE}, not {name!r}")
    return name


def _link(
    endpoint: "Endpoint",
    channel: str,
    buffer_s: float,
    stills: StillsMode,
    labels: list[str] | None,
    reading: "InputOptions",
) -> "UplinkSettings":
    from rr_agent.agent import UplinkSettings

    if math.isnan(buffer_s):
        raise SettingError("--buffer must be a number of seconds, not nan")
    name = _checked_name("--channel", channel)
    return UplinkSettings(
        endpoint, name, buffer_s, stills.value, options.parse_labels(labels), reading.audio != "off"
    )


def _hand_over(context: typer.Context, settings: "AgentSettings") -> None:
    """Runs the agent, unless the command was called only to check an entry of a head-end's file.

    The context's object is then a function that takes the settings.
    """
    (context.obj or _run_alone)(settings)


def _run_alone(settings: "AgentSettings") -> None:
    """Plays the input through one agent, until it ends or a signal comes."""
    from rr_agent.agent import CaptureEndedError
    from rrvqm.media import Player
    from rrvqm.media.address import Kind, locate
    from rrvqm.warm_up import warm_up_agent

    # The input is checked before the kernels are compiled, so that a missing file is reported at
    # once. It is opened afterwards, so that live video does not pile up meanwhile.
    played = settings.input
    is_live = locate(played.video).kind is not Kind.FILE
    warm_up_agent(*settings.kernels)
    with Player(played.video, played.options, played.loop, is_capture=True) as player:
        # An agent connects as soon as it is made, and must then tell the server if it stops. A
        # signal that comes while it is being made is kept until it can.
        early_signals: list[int] = []
        for number in STOP_SIGNALS:
            signal.signal(number, lambda received, _: early_signals.append(received))
        agent = settings.make_agent(player)
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: agent.stop())
        if early_signals:
            agent.stop()
        try:
            agent.run(reports_loss=is_live)
        except CaptureEndedError as error:
            print(f"rrvqm: {error}", file=sys.stderr)
            raise typer.Exit(EXIT_CAPTURE_ENDED) from None
