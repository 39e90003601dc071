"""Adds up the figures of a supervisor and its workers, past and present."""

import os
from collections.abc import Iterable, Mapping

from prometheus_client import Metric, ProcessCollector

from rr_server.stats import Stats, Totals, combined
from rr_server.workers.messages import Report

_CPU = "process_cpu_seconds"
_MAX_FILES = "process_max_fds"
"""The supervisor's limit is left out of the sum, because agents cannot use it."""
_START_TIME = "process_start_time_seconds"


class ProcessUsage:
    """The `process_*` families of one process. There are none except on Linux."""

    def __init__(self, pid: int) -> None:
        self._collector = ProcessCollector(pid=lambda: pid, registry=None)
        self._families: dict[str, Metric] = {}

    def read(self) -> dict[str, Metric]:
        """A family that cannot be read keeps its last value."""
        self._families |= {family.name: family for family in self._collector.collect()}
        return self._families


class Tally:
    """Keeps the counts of the workers that have ended, so that no counter ever falls."""

    def __init__(self) -> None:
        self._own_usage = ProcessUsage(os.getpid())
        self._ended = Stats()
        self._ended_cpu_s = 0.0
        self.restarts = 0

    def retire(self, last: Report, usage: ProcessUsage) -> None:
        self._ended = combined([self._ended, last.stats.counters()])
        self._ended_cpu_s += _value(usage.read(), _CPU)

    def totals(self, reports: Mapping[int, Report], usages: Iterable[ProcessUsage]) -> Totals:
        """Takes the report of each running worker by its number, and the usage of each."""
        serving = {number: one for number, one in sorted(reports.items()) if one.is_listening}
        return Totals(
            combined([self._ended, *(one.stats for one in reports.values())]),
            all(one.store_is_up for one in serving.values()),
            sum(one.streams for one in serving.values()),
            self._process([usage.read() for usage in usages]),
            {number: one.stats.connections.total() for number, one in serving.items()},
            self.restarts,
        )

    def _process(self, workers: list[dict[str, Metric]]) -> list[Metric]:
        families = []
        for name, own in self._own_usage.read().items():
            [sample] = own.samples
            value = 0.0 if name == _MAX_FILES else sample.value
            value += self._ended_cpu_s if name == _CPU else 0.0
            if name != _START_TIME:
                value += sum(_value(worker, name) for worker in workers)
            family = Metric(name, own.documentation, own.type)
            # Rounded, since the order of the sum changes with the workers, and a counter that falls
            # in its last digit looks like a restart.
            family.add_sample(sample.name, {}, round(value, 3))
            families.append(family)
        return families


def _value(families: Mapping[str, Metric], name: str) -> float:
    return families[name].samples[0].value if name in families else 0.0
