"""The rules and silences in force at one moment."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rr_server.models.rules import NamedRule, Silence
from rr_server.subject import Subject


@dataclass(frozen=True, eq=False)
class Policy:
    rules: Mapping[str, NamedRule] = field(default_factory=dict)
    silences: Mapping[str, Silence] = field(default_factory=dict)

    def rules_for(self, subject: Subject) -> dict[str, list[NamedRule]]:
        """Returns the rules that apply to the subject, grouped by metric."""
        found: dict[str, list[NamedRule]] = {}
        for rule in self.rules.values():
            if rule.applies_to(*subject):
                found.setdefault(rule.metric, []).append(rule)
        return found

    def mutes(self, rule: str, subject: Subject, now_s: float) -> bool:
        """True if a silence covers this rule on this subject at `now_s`."""
        return any(silence.mutes(rule, *subject, now_s) for silence in self.silences.values())
