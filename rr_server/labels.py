"""Selects agents by their labels, for rules, silences and the `label` filter of a list."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field, WithJsonSchema

from rrvqm.errors import SettingError
from rrvqm.wire.fields import KEY_PATTERN, MAX_LABELS, MAX_VALUE_CHARACTERS, labels_problem

Labels = Mapping[str, str]


def has_label(labels: Labels, key: str, pattern: str) -> bool:
    """True if the label is there and its value matches. Only `*` and `?` are wildcards."""
    return key in labels and fnmatchcase(labels[key], pattern.replace("[", "[[]"))


def has_labels(labels: Labels, patterns: Labels) -> bool:
    return all(has_label(labels, key, pattern) for key, pattern in patterns.items())


def labels_text(labels: Labels) -> str:
    return ", ".join(f"{key}={value}" for key, value in labels.items())


def prefixed(labels: Labels) -> dict[str, str]:
    """For Prometheus and Alertmanager, where a bare `severity` or `job` would collide."""
    return {f"label_{key}": value for key, value in labels.items()}


def _as_text(patterns: object) -> object:
    """Takes `floor = 3` as the text that `--label floor=3` gives, and trims as that flag does."""
    if not isinstance(patterns, dict):
        raise ValueError('labels must have keys and values, such as { region = "north" }')
    for key, value in patterns.items():
        if type(value) not in (str, int):
            raise ValueError(f"the label {key[:40]!r} needs one value, as text in quotes")
    return {key: str(value).strip() for key, value in patterns.items()}


def _checked(patterns: dict[str, str]) -> dict[str, str]:
    if problem := labels_problem(patterns):
        raise ValueError(problem)
    return patterns


LabelPatterns = Annotated[
    dict[str, str],
    BeforeValidator(_as_text),
    AfterValidator(_checked),
    WithJsonSchema(
        {
            "type": "object",
            "maxProperties": MAX_LABELS,
            "propertyNames": {"pattern": f"^{KEY_PATTERN}$"},
            "additionalProperties": {
                "type": ["string", "integer"],
                "minLength": 1,
                "maxLength": MAX_VALUE_CHARACTERS,
            },
        }
    ),
    Field(description="An agent must have all of these. A value may hold `*` and `?`."),
]


@dataclass(frozen=True)
class LabelFilter:
    """Keeps the agents that match every key, with any one of the patterns given for that key."""

    patterns: Mapping[str, list[str]]

    @classmethod
    def parse(cls, texts: Iterable[str]) -> "LabelFilter":
        """Takes texts of the form KEY=VALUE. Raises SettingError."""
        patterns: dict[str, list[str]] = {}
        for text in texts:
            key, equals, value = (part.strip() for part in text.partition("="))
            if not equals:
                raise SettingError(f"label must be KEY=VALUE, such as region=north, not {text!r}")
            if problem := labels_problem({key: value}):
                raise SettingError(problem)
            patterns.setdefault(key, []).append(value)
        return cls(patterns)

    def __bool__(self) -> bool:
        return bool(self.patterns)

    def keeps(self, labels: Labels) -> bool:
        return all(
            any(has_label(labels, key, pattern) for pattern in patterns)
            for key, patterns in self.patterns.items()
        )
