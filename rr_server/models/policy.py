"""The rules and silences in force at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rr_server.models.labels import Labels
from rr_server.models.rules import NamedRule, Silence
from rr_server.subject import Subject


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
