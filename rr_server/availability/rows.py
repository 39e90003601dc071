"""Groups the receivers' totals into the rows of a report, in whole seconds that add up."""

from collections import defaultdict
from collections.abc import Sequence

from rr_server.availability.reader import Reading
from rr_server.history.timeline import Condition, summed
from rr_server.models.reports import Availability, AvailabilityRow

_MEASURED = slice(Condition.GOOD, Condition.NO_SIGNAL + 1)
_SHARE_STEPS = 1_000_000
"""Shares are rounded down to a millionth, so that only a faultless span reads as 1."""


def rows(readings: Sequence[Reading], by: str, span_s: int) -> list[AvailabilityRow]:
    """`by` is `channel`, `receiver` or a label's key. The row without that label comes last."""
    groups: dict[str | None, list[Reading]] = defaultdict(list)
    for reading in readings:
        names = {"channel": reading.subject.channel, "receiver": str(reading.subject)}
        groups[names.get(by) or reading.labels.get(by)].append(reading)
    return [
        AvailabilityRow(
            name=name,
            channel=group[0].subject.channel if by in ("channel", "receiver") else None,
            receiver=group[0].subject.receiver if by == "receiver" else None,
            **dict(mean_of(group, span_s)),
        )
        for name, group in sorted(groups.items(), key=lambda item: (item[0] is None, item[0]))
    ]


def mean_of(readings: Sequence[Reading], span_s: int) -> Availability:
    """Every receiver counts equally, for the whole span. With none, nothing was measured."""
    count = max(len(readings), 1)
    estimated = summed(*(one.estimated for one in readings))
    parts_ms = summed(estimated, *(one.tracked for one in readings))[_MEASURED]
    measured_ms, whole_ms = sum(parts_ms), count * span_s * 1000
    good, degraded, bad, no_signal, not_measured = _rounded(
        [*parts_ms, whole_ms - measured_ms], count * 1000
    )
    return Availability(
        receivers=len(readings),
        good_s=good,
        degraded_s=degraded,
        bad_s=bad,
        no_signal_s=no_signal,
        not_measured_s=not_measured,
        estimated_s=min(-(-sum(estimated[_MEASURED]) // (count * 1000)), span_s - not_measured),
        availability=_share(sum(parts_ms[:2]), measured_ms) if measured_ms else None,
        measured=_share(measured_ms, whole_ms),
    )


def _rounded(parts: list[int], unit: int) -> list[int]:
    """Divides by `unit`, and rounds up the parts with the largest remainders to keep the sum."""
    wholes = [part // unit for part in parts]
    order = sorted(range(len(parts)), key=lambda index: (parts[index] % unit, index), reverse=True)
    for index in order[: sum(parts) // unit - sum(wholes)]:
        wholes[index] += 1
    return wholes


def _share(part: int, whole: int) -> float:
    return part * _SHARE_STEPS // whole / _SHARE_STEPS
