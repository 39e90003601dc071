"""Checks rules, silences and destinations against the channels and receivers that exist."""

import asyncio
import logging
from fnmatch import fnmatchcase

from rr_server.alerts import checks
from rr_server.models.policy import Policy
from rr_server.models.rules import Rule, Silence, SilenceScope
from rr_server.settings import Settings
from rr_server.store.fleet import Agents, Fleet
from rr_server.store.index import Index
from rr_server.subject import Subject

logger = logging.getLogger(__name__)

_MAX_NAMES = 10_000
"""At most this many names are read, to bound the cost of a request. If there are more, no pattern
is reported as matching nothing."""


class PolicyReview:
    """Collects warnings for one request, reading each list of names only once.

    Every method raises StoreError.
    """

    def __init__(self, settings: Settings, index: Index, fleet: Fleet) -> None:
        self._settings, self._index, self._fleet = settings, index, fleet
        self._agents: dict[str, Agents] = {}
        self._channels: list[str] | None = None
        self._receivers: dict[str | None, list[Subject]] = {}

    async def of_rule(self, name: str, rule: Rule) -> list[str]:
        found = await self.of_unnamed_rule(rule) if rule.enabled else []
        return [f"rule {name}: {warning}" for warning in found]

    async def of_silence(self, silence: Silence, policy: Policy) -> list[str]:
        found = await self.of_unnamed_silence(silence, policy)
        return [f"silence {silence.id}: {warning}" for warning in found]

    async def of_unnamed_rule(self, rule: Rule) -> list[str]:
        scoring = self._settings.scoring
        found = checks.of_rule(rule, (-scoring.max_lead_s, scoring.max_delay_s))
        return [*found, *await self._of_scope_and_labels(rule)]

    async def of_unnamed_silence(self, silence: SilenceScope, policy: Policy) -> list[str]:
        found = checks.of_silence(silence, policy.rules)
        return [*found, *await self._of_scope_and_labels(silence)]

    async def agents(self, channel_pattern: str) -> Agents:
        """The agents among which the pattern's are, read once."""
        wanted = (
            "*" if "*" in self._agents or {"*", "?"} & set(channel_pattern) else channel_pattern
        )
        if wanted not in self._agents:
            self._agents[wanted] = await self._fleet.agents(wanted)
        return self._agents[wanted]

    async def log_file(self) -> None:
        """Logs the warnings about the rules and destinations in the configuration file."""
        settings = self._settings
        for name, rule in settings.rules.items():
            for warning in await self.of_rule(name, rule):
                logger.warning("in the configuration file, %s", warning)
        for section in ("webhooks", "alertmanagers"):
            for name, destination in getattr(settings, section).items():
                for warning in await self._of_scope(destination.channel, "*"):
                    logger.warning("in the configuration file, [%s.%s]: %s", section, name, warning)

    async def _of_scope_and_labels(self, scope: Rule | SilenceScope) -> list[str]:
        if (found := await self._of_scope(scope.channel, scope.receiver)) or not scope.labels:
            return found
        agents = await self.agents(scope.channel)
        unlabelled = scope.model_copy(update={"labels": {}})
        in_scope = [one.record.labels for one in agents.items if unlabelled.covers(one.subject, {})]
        missing = agents.is_complete and checks.unmatched_labels(scope.labels, in_scope)
        return [f"it matches nothing so far: {missing}"] if missing else []

    async def _of_scope(self, channel: str, receiver: str) -> list[str]:
        # Checking a thousand patterns takes a while, so let the event loop serve agents in between.
        await asyncio.sleep(0)
        missing = await self._of_channel(channel) or await self._of_receiver(channel, receiver)
        return [f"it matches nothing so far: {missing}"] if missing else []

    async def _of_channel(self, pattern: str) -> str | None:
        if pattern == "*" or await self._index.has_channel(pattern):
            return None
        if self._channels is None:
            self._channels = await self._index.channels(None, _MAX_NAMES + 1)
        if len(self._channels) > _MAX_NAMES:
            return None
        return checks.unmatched("channel", pattern, self._channels)

    async def _of_receiver(self, channel: str, pattern: str) -> str | None:
        if pattern == "*":
            return None
        only = None if {"*", "?"} & set(channel) else channel
        if only not in self._receivers:
            self._receivers[only] = await self._index.receivers(only, None, _MAX_NAMES + 1)
        if len(known := self._receivers[only]) > _MAX_NAMES:
            return None
        names = {one.receiver or "" for one in known if fnmatchcase(one.channel, channel)}
        kind = "receiver" if channel == "*" else f"receiver of {channel}"
        return checks.unmatched(kind, pattern, names)
