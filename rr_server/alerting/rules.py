"""Alert rules and silences: what they may say, the defaults, and the set that is in force."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from rr_server.fields import Time, keyword, unquoted
from rr_server.labels import LabelPatterns, Labels, has_labels
from rr_server.subject import Subject
from rrvqm.documents import Measure, Metric, Severity, SoundMeasure
from rrvqm.schema import ACCEPTABLE_OFFSET_MS, MAX_LOUDNESS_CHANGE_DB, EventType

MEASURES: tuple[str, ...] = get_args(Measure)
EVENT_TYPES: tuple[str, ...] = get_args(EventType)
PICTURE_FAULTS = ("freeze", "black", "content_mismatch")
SOUND_FAULTS = ("audio_lost", "audio_missing", "audio_mismatch")
SOUND_MEASURES: tuple[str, ...] = get_args(SoundMeasure)
SOUND_METRICS = (*SOUND_FAULTS, *SOUND_MEASURES)
SEVERITIES: tuple[str, ...] = get_args(Severity)
"""From the least severe to the most."""
MAX_SILENCE_S = 366 * 86_400
"""A year. Every silence has to end, so that a forgotten one does not mute alerts for ever."""
_DEFAULT_HYSTERESIS_DIVISOR = 10
"""Without `clear`, an alert resolves a tenth of the way from its threshold to the metric's best
value. The margin stops flapping, and a level on the way to the best value can always be reached."""
_BEST = {"mos": 5.0, "coverage": 1.0}
"""The best value of each metric for which that is not 0."""

Pattern = Annotated[
    str,
    Field(
        pattern=r"^[A-Za-z0-9_.*?-]{1,64}$",
        description="A name, in which `*` stands for any text and `?` for one character.",
    ),
    BeforeValidator(lambda name: str(name) if type(name) is int else name),
]
UNQUOTED, ANY_CASE = BeforeValidator(unquoted), BeforeValidator(keyword)
Level = Annotated[float, Field(ge=-1e6, le=1e6, strict=True), UNQUOTED]
Duration = Annotated[float, Field(ge=0, le=86_400, strict=True), UNQUOTED]
Note = Annotated[str, Field(max_length=500)]


def best_value(metric: str) -> float:
    return _BEST.get(metric, 0.0)


class _Scope(BaseModel):
    """The sources and receivers that a rule or a silence applies to."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    channel: Pattern = "*"
    receiver: Pattern = "*"
    labels: LabelPatterns = {}

    def covers(self, subject: Subject, labels: Labels) -> bool:
        """True if the patterns match. A source is matched only when `receiver` is `*`."""
        channel, receiver = subject
        if not fnmatchcase(channel, self.channel) or not has_labels(labels, self.labels):
            return False
        return self.receiver == "*" or (
            receiver is not None and fnmatchcase(receiver, self.receiver)
        )


class RuleOptions(_Scope):
    """Every field of a rule except its metric."""

    above: Level | None = None
    below: Level | None = None
    clear: Level | None = Field(
        default=None,
        description="The level at which the alert resolves. By default it is a tenth of the way "
        "from the threshold to the metric's best value.",
    )
    for_s: Duration = 0.0
    clear_for_s: Duration = Field(
        default=0.0, description="How long the metric must be healthy before the alert resolves."
    )
    severity: Annotated[Severity, ANY_CASE] = "warning"
    role: Annotated[Literal["any", "source", "receiver"], ANY_CASE] = "any"
    description: Note = ""
    enabled: Annotated[bool, Field(strict=True), UNQUOTED] = True


class Rule(RuleOptions):
    """Fires when a measure is past its threshold, or a condition holds, for `for_s` seconds."""

    metric: Annotated[Metric, ANY_CASE]

    def changed(self, changes: dict[str, Any]) -> dict[str, Any]:
        """Returns this rule's fields with `changes` applied.

        A new `above` or `below` discards the old `above`, `below` and `clear`.
        """
        is_new_level = any(changes.get(key) is not None for key in ("above", "below"))
        levels = {"above", "below", "clear"} if is_new_level else set()
        return self.model_dump(include=set(Rule.model_fields) - levels) | changes

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.metric not in MEASURES:
            if (self.above, self.below, self.clear) != (None, None, None):
                raise ValueError(f"{self.metric} has no level: leave out above, below and clear")
        elif (self.above is None) == (self.below is None):
            raise ValueError(f"a rule on {self.metric} needs either above or below")
        elif self.clear is not None and self.is_breached(self.clear):
            raise ValueError("clear must lie on the healthy side of the threshold")
        return self

    def covers(self, subject: Subject, labels: Labels) -> bool:
        # A source that has never had sound is a channel without any, which is no fault.
        if self.metric == "audio_missing" and subject.receiver is None:
            return False
        return self.role in ("any", subject.role) and super().covers(subject, labels)

    def applies_to(self, subject: Subject, labels: Labels) -> bool:
        return self.enabled and self.covers(subject, labels)

    def is_breached(self, value: float) -> bool:
        """True if the value is past the threshold. A condition is 1 while it holds, otherwise 0."""
        if self.below is not None:
            return value < self.below
        return value > (self.above or 0.0)

    def is_clear(self, value: float) -> bool:
        """True if the value is healthy enough to resolve a firing alert."""
        threshold = self.below if self.below is not None else self.above or 0.0
        level = self.clear
        if level is None:
            best = best_value(self.metric)
            margin = (best - threshold) / _DEFAULT_HYSTERESIS_DIVISOR
            level = threshold if self.is_breached(best) else threshold + margin
        return value >= level if self.below is not None else value <= level


class NamedRule(Rule):
    name: str
    origin: Literal["default", "file", "api"]


class SilenceScope(_Scope):
    """The alerts that a silence applies to."""

    rule: Pattern = "*"

    def covers_rule(self, name: str) -> bool:
        return fnmatchcase(name, self.rule)


class SilenceRequest(SilenceScope):
    """Holds back notifications until `end`, or for `duration_s`. Alerts are still recorded."""

    start: Time | None = None
    end: Time | None = None
    duration_s: Annotated[float, Field(gt=0, le=MAX_SILENCE_S, strict=True), UNQUOTED] | None = None
    comment: Note = ""

    @model_validator(mode="after")
    def _check_end(self) -> Self:
        if (self.end is None) == (self.duration_s is None):
            raise ValueError("a silence needs either end or duration_s")
        return self


class Silence(SilenceScope):
    id: str
    start: Time
    end: Time
    comment: str
    created: Time | None = Field(default=None, description="Null if it was not recorded.")
    created_by: str | None = Field(
        default=None, description="The name of the token that made it, if one was needed."
    )

    def mutes(self, rule: str, subject: Subject, labels: Labels, now_s: float) -> bool:
        return (
            self.start.timestamp() <= now_s < self.end.timestamp()
            and self.covers_rule(rule)
            and self.covers(subject, labels)
        )


DEFAULT_RULES = {
    "poor_quality": Rule(metric="vqm", above=0.6, clear=0.5, for_s=5, severity="critical"),
    "degraded_quality": Rule(metric="vqm", above=0.4, clear=0.35, for_s=30),
    "low_coverage": Rule(metric="coverage", below=0.5, clear=0.75, for_s=60),
    "freeze": Rule(metric="freeze", role="receiver", for_s=2, clear_for_s=5),
    "source_freeze": Rule(
        metric="freeze", role="source", for_s=30, clear_for_s=5, severity="critical"
    ),
    "black": Rule(metric="black", for_s=10, clear_for_s=2, severity="critical"),
    "signal_lost": Rule(metric="signal_lost", for_s=5, clear_for_s=2, severity="critical"),
    "content_mismatch": Rule(metric="content_mismatch", for_s=10, severity="critical"),
    "source_silent": Rule(metric="agent_silent", role="source", for_s=30, severity="critical"),
    "receiver_silent": Rule(metric="agent_silent", role="receiver", for_s=30),
    "not_measured": Rule(metric="not_measured", for_s=120),
    "probe_overloaded": Rule(metric="probe_overloaded", for_s=10, clear_for_s=60),
    "audio_lost": Rule(metric="audio_lost", for_s=10, clear_for_s=2, severity="critical"),
    "audio_missing": Rule(metric="audio_missing", for_s=20, clear_for_s=2),
    "audio_mismatch": Rule(metric="audio_mismatch", for_s=20, clear_for_s=2),
    "audio_faint": Rule(metric="audio_loudness_change_db", below=-MAX_LOUDNESS_CHANGE_DB, for_s=20),
    "audio_loud": Rule(metric="audio_loudness_change_db", above=MAX_LOUDNESS_CHANGE_DB, for_s=20),
    "audio_early": Rule(metric="audio_offset_ms", below=ACCEPTABLE_OFFSET_MS[0], for_s=20),
    "audio_late": Rule(metric="audio_offset_ms", above=ACCEPTABLE_OFFSET_MS[1], for_s=20),
}


@dataclass(frozen=True, eq=False)
class Policy:
    rules: Mapping[str, NamedRule] = field(default_factory=dict)
    silences: Mapping[str, Silence] = field(default_factory=dict)
    wall_offset_s: float = 0.0
    """What to add to steady time to get the wall clock's, by which people set silences."""
    unreadable: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """A warning for each stored "rule" or "silence" that cannot be read, by that word and name."""

    def rules_for(self, subject: Subject, labels: Labels) -> dict[str, list[NamedRule]]:
        """Returns the rules that apply to the subject, grouped by metric."""
        found: dict[str, list[NamedRule]] = {}
        for rule in self.rules.values():
            if rule.applies_to(subject, labels):
                found.setdefault(rule.metric, []).append(rule)
        return found

    def mutes(self, rule: str, subject: Subject, labels: Labels, now_s: float) -> bool:
        """True if a silence covers this rule on this subject at `now_s`."""
        wall_s = now_s + self.wall_offset_s
        return any(one.mutes(rule, subject, labels, wall_s) for one in self.silences.values())

    def unended_silences(self, now_s: float) -> list[Silence]:
        wall_s = now_s + self.wall_offset_s
        return [one for one in self.silences.values() if one.end.timestamp() > wall_s]
