"""All that is needed to start one agent, whether it came from flags or from a head-end's file."""

from dataclasses import dataclass
from typing import NamedTuple

from rr_agent.agent import Agent, UplinkSettings
from rr_agent.destination import DestinationAgent
from rr_agent.playback import Playback
from rr_agent.source import SourceAgent
from rrvqm.media import InputOptions
from rrvqm.model.spec import Profile
from rrvqm.warm_up import Role
from rrvqm.wire.messages import Pins


class Kernels(NamedTuple):
    """The kernels that an agent needs. These are the arguments of `warm_up_agent`."""

    role: Role
    profile: Profile | None = None
    scoring: bool = False


@dataclass(frozen=True, slots=True)
class InputSettings:
    """What an agent plays. These are the arguments of `Player`."""

    video: str
    options: InputOptions
    loop: bool = False


@dataclass(frozen=True, slots=True)
class SourceSettings:
    input: InputSettings
    uplink: UplinkSettings
    profile: Profile
    budget_bps: int
    max_height: int | None = None

    @property
    def name(self) -> str:
        return f"source {self.uplink.channel}"

    @property
    def identity(self) -> tuple[str, ...]:
        return self.uplink.endpoint.url, self.name

    @property
    def kernels(self) -> Kernels:
        return Kernels("source", self.profile)

    def make_agent(self, player: Playback) -> Agent:
        return SourceAgent(player, self.uplink, self.profile, self.budget_bps, self.max_height)


@dataclass(frozen=True, slots=True)
class DestinationSettings:
    input: InputSettings
    uplink: UplinkSettings
    receiver: str
    pins: Pins
    hold_bytes: int | None
    upstream: str | None = None

    @property
    def name(self) -> str:
        return f"destination {self.uplink.channel}/{self.receiver}"

    @property
    def identity(self) -> tuple[str, ...]:
        return self.uplink.endpoint.url, self.name

    @property
    def kernels(self) -> Kernels:
        return Kernels("destination", scoring=self.uplink.scoring == "receiver")

    def make_agent(self, player: Playback) -> Agent:
        """The agent connects to the server at once."""
        return DestinationAgent(
            player, self.uplink, self.receiver, self.pins, self.hold_bytes, self.upstream
        )


AgentSettings = SourceSettings | DestinationSettings
"""Two that are equal describe the same agent, so a reload can leave it running."""
