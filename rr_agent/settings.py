"""The options of an agent, and the settings that they give.

The flags of `rrvqm agent source` and `destination`, and the keys of a head-end's file, are both
made from `OPTIONS`. So `--help` loads this module, and its slow imports wait until they are needed.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from rrvqm import options
from rrvqm.errors import SettingError
from rrvqm.options import Given, Option

if TYPE_CHECKING:
    from rr_agent.uplink import Endpoint
    from rrvqm.media import InputOptions
    from rrvqm.model.spec import Profile
    from rrvqm.wire.messages import Pins
    from rrvqm.wire.stills import StillsMode

log = logging.getLogger(__name__)

Role = Literal["source", "destination"]
Scoring = Literal["server", "receiver"]

_DEFAULT_BUFFER_S = 60
"""Long enough for a server to restart without the loss of a score."""
_LEAST_BUFFER_S, _MOST_BUFFER_S = 10, 3600
"""A shorter buffer would lose data in any reconnection, and a longer one replay stale scores."""
_LEAST_HOLD_MB = 16
"""About one slice of 1080p."""


def _name(name: str, text: str) -> str:
    from rrvqm.wire.fields import NAME_PATTERN, NAME_RULE

    if not re.fullmatch(NAME_PATTERN, text):
        raise SettingError(f"{name} must be {NAME_RULE}, not {text!r}")
    return text


def _buffer_s(name: str, text: str) -> float:
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not _LEAST_BUFFER_S <= seconds <= _MOST_BUFFER_S:
        raise SettingError(
            f"{name} must be from {_LEAST_BUFFER_S} to {_MOST_BUFFER_S} seconds, not {text!r}"
        )
    return seconds


def _hold_bytes(name: str, text: str) -> int:
    if (megabytes := options.whole_number(name, text)) < _LEAST_HOLD_MB:
        raise SettingError(f"{name} must be at least {_LEAST_HOLD_MB} MB, not {megabytes}")
    return megabytes << 20


def _labels(name: str, pairs: list[str]) -> dict[str, str]:
    from rrvqm.wire.fields import KEY_PATTERN, labels_problem

    labels: dict[str, str] = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise SettingError(
                f"{name} must be KEY=VALUE, such as region=north, not {pair[:80]!r}; "
                "in RRVQM_LABEL, a space starts the next label"
            )
        if key in labels:
            raise SettingError(f"{name} {key} is given twice; a label has one value")
        labels[key] = value
    if problem := labels_problem(labels):
        raise SettingError(f"{name}: {problem}")
    for key, value in labels.items():
        if re.search(f"[,;] ?{KEY_PATTERN}=", value):
            log.warning(
                "the label %s has the value %r; repeat %s to give several", key, value, name
            )
    return labels


INPUT = Option(
    "input",
    "INPUT",
    "A file, - for stdin, or a URL such as udp://...",
    options.any_text,
    is_required=True,
)
CHANNEL = Option("channel", "NAME", "The channel.", _name, is_required=True)
LOOP = options.switch("loop", "Repeat a file for ever.")
BUFFER = Option(
    "buffer",
    "SECONDS",
    f"How much to keep while the server is away, from {_LEAST_BUFFER_S} to {_MOST_BUFFER_S}.",
    _buffer_s,
    str(_DEFAULT_BUFFER_S),
)
STILLS: Option[StillsMode] = options.choice(
    "stills",
    ("keep", "calibration", "off"),
    "Small pictures of the video: the server shows the latest (keep), only compares them "
    "(calibration), or gets none (off).",
    "keep",
)
LABEL = Option(
    "label",
    "KEY=VALUE",
    "Describes this agent, such as region=north, for filters, rules, silences and reports. "
    "May be repeated.",
    _labels,
    form="pairs",
)
THREADS = replace(options.THREADS, default="1")

PROFILE: Option[Profile] = options.choice(
    "profile", ("full", "compact"), "What this channel's agents all send.", "full"
)

RECEIVER = Option("receiver", "NAME", "This receiver.", _name, is_required=True)
UPSTREAM = Option(
    "upstream",
    "RECEIVER",
    "The receiver that measures this video earlier on its way from the source.",
    _name,
)
SCORING: Option[Scoring] = options.choice(
    "scoring",
    ("server", "receiver"),
    "Who computes the scores: the server, from this agent's features, or the receiver, which gets "
    "the source's features and sends up only results.",
    "server",
)
HOLD_MEMORY = Option(
    "hold_memory",
    "MB",
    f"The most to spend on frames that wait to be aligned, at least {_LEAST_HOLD_MB}. "
    "[default: what the video needs]",
    _hold_bytes,
)

_OF_BOTH = (
    *(LOOP, BUFFER, STILLS, LABEL, THREADS),
    *options.SERVER_OPTIONS,
    *options.INPUT_OPTIONS,
    *(options.SCAN, options.AUDIO),
)
OPTIONS: dict[Role, tuple[Option[Any], ...]] = {
    "source": (INPUT, CHANNEL, PROFILE, options.BUDGET, options.MAX_HEIGHT, *_OF_BOTH),
    "destination": (
        INPUT,
        CHANNEL,
        RECEIVER,
        UPSTREAM,
        SCORING,
        options.PIN,
        HOLD_MEMORY,
        *_OF_BOTH,
    ),
}


class Kernels(NamedTuple):
    """The kernels that an agent needs. These are the arguments of `warm_up_agent`."""

    role: Role
    profile: Profile | None = None
    scoring: bool = False


@dataclass(frozen=True, slots=True)
class AgentSettings:
    """All that is needed to start an agent. A reload leaves one running if these are equal."""

    input: str
    input_options: InputOptions
    loop: bool
    channel: str
    endpoint: Endpoint
    buffer_s: float
    """How long unacknowledged batches are kept while the server cannot be reached."""
    stills: StillsMode
    labels: Mapping[str, str]

    # A destination has the defaults of these three.
    profile: Profile
    budget_bps: int
    max_height: int | None

    # A source has the defaults of the rest.
    receiver: str | None
    upstream: str | None
    scoring: Scoring
    pins: Pins
    hold_bytes: int | None
    """Bounds the frames that wait to be cut into slices. With None, it follows from the video."""
    is_ladder: bool = False
    """In a head-end, these settings stand for one destination for each rendition of the input."""

    @classmethod
    def parse(cls, role: Role, given: Given) -> AgentSettings:
        """`given` has only the `OPTIONS` of that role. Raises `SettingError`."""
        from rr_agent.uplink import Endpoint
        from rrvqm.wire.messages import Pins

        settings = cls(
            input=given.get(INPUT),
            input_options=options.input_options(given, with_sound=True, threads=given.get(THREADS)),
            loop=given.get(LOOP),
            channel=given.get(CHANNEL),
            endpoint=Endpoint.parse(*options.server_arguments(given), options.server_names(given)),
            buffer_s=given.get(BUFFER),
            stills=given.get(STILLS),
            labels=given.find(LABEL) or {},
            profile=(profile := given.get(PROFILE)),
            budget_bps=options.budget_bps(given, profile),
            max_height=given.find(options.MAX_HEIGHT),
            receiver=given.get(RECEIVER) if role == "destination" else None,
            upstream=(upstream := given.find(UPSTREAM)),
            scoring=given.get(SCORING),
            pins=given.find(options.PIN) or Pins(),
            hold_bytes=given.find(HOLD_MEMORY),
        )
        if upstream is not None and upstream == settings.receiver:
            problem = f"{upstream} makes a loop: it is this receiver's own name"
            raise given.error(UPSTREAM.key, problem)
        return settings

    @property
    def role(self) -> Role:
        return "source" if self.receiver is None else "destination"

    @property
    def name(self) -> str:
        """Such as `source news` or `destination news/leeds`."""
        return f"{self.role} {self.channel}" + (f"/{self.receiver}" if self.receiver else "")

    @property
    def identity(self) -> tuple[str, str, str | None]:
        """Settings with the same one report to the same server, under the same names.

        Another ladder may have other renditions, and so other receivers.
        """
        return self.endpoint.url, self.name, self.input if self.is_ladder else None

    @property
    def kernels(self) -> Kernels:
        if self.role == "source":
            return Kernels("source", self.profile)
        return Kernels("destination", scoring=self.scoring == "receiver")
