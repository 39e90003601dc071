"""Prometheus's text format.

prometheus_client takes half a second for 1,000 receivers, mostly to check and escape labels. Most
of ours need neither, since they are constants or validated names.
"""

from collections.abc import Iterable, Sequence

Values = dict[tuple[str, ...], float]
"""The value of each series in a family, keyed by its label values."""

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def family(name: str, text: str, labels: Sequence[str], values: Values) -> str:
    """Formats one metric family, or returns "" if it has no series."""
    pattern = "{" + ",".join(f'{label}="%s"' for label in labels) + "}" if labels else ""
    return family_of(name, text, [f"{pattern % key} {float(n)}" for key, n in values.items()])


def family_of(name: str, text: str, series: Sequence[str]) -> str:
    """Like `family`, but takes the text that follows the name in each line."""
    if not series:
        return ""
    kind = "counter" if name.endswith("_total") else "gauge"
    start = f"\nrrvqm_{name}"
    return f"# HELP rrvqm_{name} {text}\n# TYPE rrvqm_{name} {kind}{start}{start.join(series)}\n"


def escaped_labels(pairs: Iterable[tuple[str, str]]) -> str:
    """For labels whose values may be any text."""
    return ",".join(f'{key}="{value.translate(_ESCAPES)}"' for key, value in pairs)
