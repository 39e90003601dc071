"""Warnings about rules and silences that are valid, but will not do what their author meant.

Some follow from the rule alone. The others come from matching it with the agents that exist.
"""

import asyncio
import difflib
import logging
import math
from collections.abc import Collection, Iterator, Mapping
from fnmatch import fnmatchcase

from rr_server.alerting.rules import MEASURES, SOUND_MEASURES, Policy, Rule, Silence, SilenceScope
from rr_server.fleet.index import Agents, Fleet, Index
from rr_server.labels import Labels, has_label, has_labels, labels_text
from rr_server.settings import Settings
from rr_server.subject import Subject
from rrvqm.model.constants import HV_LOSS_THRESHOLD, MAX_SI_GAIN, WEIGHTS, WORST_VQM
from rrvqm.sound.window import FAR_CELLS
from rrvqm.wire.messages import CELLS_PER_S

logger = logging.getLogger(__name__)

_MAX_OFFSET_MS = 1000 * FAR_CELLS / CELLS_PER_S
_RANGES = {
    "vqm": (0.0, WORST_VQM),
    "excess_vqm": (-WORST_VQM, WORST_VQM),
    "mos": (1.0, 5.0),
    "coverage": (0.0, 1.0),
    "picture_lost": (0.0, 1.0),
    # A loss parameter is a fraction, so its size is at most 1.
    "si_loss": (0.0, -WEIGHTS["si_loss"]),
    "hv_loss": (0.0, WEIGHTS["hv_loss"] * (1 - HV_LOSS_THRESHOLD)),
    "audio_offset_ms": (-_MAX_OFFSET_MS, _MAX_OFFSET_MS),
    "audio_loudness_change_db": (-math.inf, math.inf),
    "si_gain": (WEIGHTS["si_gain"] * MAX_SI_GAIN, 0.0),
}
"""The least and the greatest value that each measure can take."""
_INSTANT_EVENTS = ("delay_changed", "format_changed", "geometry_changed")
RECEIVER_METRICS = (
    *MEASURES,
    "content_mismatch",
    "delay_changed",
    "geometry_changed",
    "overlay",
    "audio_missing",
    "audio_mismatch",
    "not_measured",
)
_MAX_NAMES_FOR_SUGGESTION = 500
"""With more names than this, no spelling is suggested. The search takes about 10 microseconds a
name, and blocks the event loop."""
_MAX_RULES_IN_HINT = 5
"""Enough to show what was meant, while the warning stays one line."""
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
        found = of_rule(rule, (-scoring.max_lead_s, scoring.max_delay_s))
        return [*found, *await self._of_scope_and_labels(rule)]

    async def of_unnamed_silence(self, silence: SilenceScope, policy: Policy) -> list[str]:
        found = _of_silence(silence, policy.rules)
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
        missing = agents.is_complete and _unmatched_labels(scope.labels, in_scope)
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
        return _unmatched("channel", pattern, self._channels)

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
        return _unmatched(kind, pattern, names)


def of_rule(rule: Rule, delays_s: tuple[float, float]) -> Iterator[str]:
    """Yields the warnings about a rule. `delays_s` is the range of delays that is searched."""
    if rule.role == "source" and rule.receiver != "*":
        yield "it matches nothing: role is source, and a source has no receiver name"
    elif rule.role == "source" and rule.metric in RECEIVER_METRICS:
        yield f"it matches nothing: role is source, and only receivers have {rule.metric}"
    if rule.metric in _INSTANT_EVENTS and rule.for_s > 0:
        yield f"it can never fire: {rule.metric} is over at once, so leave for_s at 0"
    if rule.metric in MEASURES:
        ranges = _RANGES | {"delay_s": delays_s}
        yield from _of_levels(rule, *ranges.get(rule.metric, (0.0, math.inf)))
    if rule.metric in SOUND_MEASURES and rule.is_breached(0.0):
        yield (
            f"it will fire on healthy sound, whose {rule.metric} is 0; "
            "early or fainter sound has a negative value"
        )


def _of_levels(rule: Rule, least: float, most: float) -> Iterator[str]:
    best, worst = (least, most) if rule.below is None else (most, least)
    level = f"above {rule.above:g}" if rule.below is None else f"below {rule.below:g}"
    span = "upwards" if most == math.inf else f"to {most:.3g}"
    span = f"{rule.metric} runs from {least:.3g} {span}"
    if not rule.is_breached(worst):
        yield f"it can never fire: {span}, and is never {level}"
    elif rule.is_breached(best):
        yield f"it will always fire: {span}, and is always {level}"
    elif not rule.is_clear(best):
        yield f"it can never resolve: {span}, and never reaches clear = {rule.clear:g}"


def _of_silence(silence: SilenceScope, rules: Mapping[str, Rule]) -> Iterator[str]:
    if missing := _unmatched("rule", silence.rule, rules):
        same = [name for name, rule in rules.items() if rule.metric == silence.rule]
        hint = (
            f"; the rules on that metric are {', '.join(same[:_MAX_RULES_IN_HINT])}" if same else ""
        )
        yield f"it matches nothing: {missing}{hint}"


def _unmatched(kind: str, pattern: str, names: Collection[str]) -> str | None:
    """Returns a message if the pattern matches none of the names, with a similar name if any."""
    if pattern in names or any(fnmatchcase(name, pattern) for name in names):
        return None
    return f"no {kind} is called {pattern!r}{_suggestion(pattern, names)}"


def _unmatched_labels(patterns: Labels, agents: Collection[Labels]) -> str | None:
    """Returns a message, with the label at fault, if none of the agents has all of these."""
    if any(has_labels(labels, patterns) for labels in agents):
        return None
    problem = "no agent in its scope has"
    for key, pattern in patterns.items():
        values = {labels[key] for labels in agents if key in labels}
        if not values:
            known = {other for labels in agents for other in labels}
            return f"{problem} a label called {key!r}{_suggestion(key, known)}"
        if not any(has_label(labels, key, pattern) for labels in agents):
            return f"{problem} the label {key}={pattern}{_suggestion(pattern, values)}"
    return f"{problem} all of the labels {labels_text(patterns)}"


def _suggestion(text: str, names: Collection[str]) -> str:
    if len(names) <= _MAX_NAMES_FOR_SUGGESTION:
        folded = {name.lower(): name for name in names}
        for close in difflib.get_close_matches(text.lower(), folded, n=1):
            return f" (did you mean {folded[close]!r}?)"
    return ""
