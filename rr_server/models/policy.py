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

    def rules_for(self, subject: Subject, labels: Labels) -> dict[str, list[NamedRule]]:
        """Returns the rules that apply to the subject, grouped by metric."""
        found: dict[str, list[NamedRule]] = {}
        for rule in self.rules.values():
            if rule.applies_to(subject, labels):
                found.setdefault(rule.metric, []).append(rule)
        return found

    def mutes(self, rule: str, subject: Subject, labels: Labels, now_s: float) -> bool:
        """True if a silence covers this rule on this subject at `now_s`."""
        return any(one.mutes(rule, subject, labels, now_s) for one in self.silences.values())
