"""What the demo shows: a live table in a terminal, and plain lines anywhere else."""

from dataclasses import dataclass
from typing import Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rrvqm.client import Receiver

_BARS = "▁▂▃▄▅▆▇█"
_TREND_S = 12
"""One column for each second. With more, the table would not fit 80 columns."""
_COLOURS = {"excellent": "green", "good": "green", "fair": "yellow", "poor": "red", "bad": "red"}
_SOUND_WORDS = {"present": "present", "lost": "lost", "mismatch": "wrong", "never": "none"}


@dataclass(frozen=True, slots=True)
class Row:
    """One receiver. `vqm` is None while it has no current score."""

    name: str
    state: str
    vqm: float | None = None
    mos: float | None = None
    rating: str = ""
    trend: tuple[float | None, ...] = ()
    alerts: tuple[str, ...] = ()
    """The rules that are firing."""
    sound: str = ""
    """Its offset against the picture, or else its state. Empty if it is not measured."""

    @classmethod
    def of(cls, receiver: Receiver) -> Self:
        trend = receiver.sparkline[-_TREND_S:]
        alerts = tuple(alert.rule for alert in receiver.alerts if alert.state == "firing")
        name, state, score = receiver.receiver, receiver.state, receiver.score
        sound = _sound_of(receiver)
        if score is None or receiver.stale:
            return cls(name, state, trend=trend, alerts=alerts, sound=sound)
        return cls(name, state, score.vqm, score.mos, score.rating, trend, alerts, sound)


class Display:
    def __init__(self) -> None:
        console = Console(highlight=False)
        self._live = Live(console=console, auto_refresh=False) if console.is_interactive else None
        self._caption = ""
        self._firing: set[tuple[str, str]] = set()
        self._incidents: dict[str, str] = {}

    def __enter__(self) -> Self:
        if self._live is not None:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.stop()

    def update(
        self, time_s: float, caption: str, rows: list[Row], incidents: dict[str, str] | None = None
    ) -> None:
        """`incidents` has the summary of each open one, or is None if they are not known."""
        for line in self._changes(caption, rows) + self._incident_changes(incidents):
            self.note(time_s, line)
        if self._live is not None and rows:
            self._live.update(Group(Text(), _table(rows)), refresh=True)
            return
        for row in rows:
            score = "no score" if row.vqm is None else f"VQM {row.vqm:.3f}  MOS {row.mos:.2f}"
            picture = f"{row.name:<11} {row.state:<9} {score:<19}  {row.rating:<9}"
            self.note(time_s, f"{picture}  sound {row.sound}" if row.sound else picture.rstrip())

    def note(self, time_s: float, text: str) -> None:
        line = f"{time_s:4.0f} s  {text}"
        if self._live is None:
            print(line, flush=True)
        else:
            self._live.console.print(Text(line))

    def _changes(self, caption: str, rows: list[Row]) -> list[str]:
        """A line for a new caption, and for each alert that has fired or resolved."""
        firing = {(row.name, rule) for row in rows for rule in row.alerts}
        changes = [caption] if caption != self._caption else []
        changes += [
            f"alert firing: {rule} on {name}" for name, rule in sorted(firing - self._firing)
        ]
        self._caption = caption
        if rows:  # No rows means that the server did not answer, not that the alerts resolved.
            resolved, self._firing = sorted(self._firing - firing), firing
            changes += [f"alert resolved: {rule} on {name}" for name, rule in resolved]
        return changes

    def _incident_changes(self, incidents: dict[str, str] | None) -> list[str]:
        if incidents is None:
            return []
        before, self._incidents = self._incidents, incidents
        return [f"incident: {text}" for name, text in incidents.items() if before.get(name) != text]


def _sound_of(receiver: Receiver) -> str:
    audio = receiver.score.audio if receiver.score and not receiver.stale else None
    if receiver.audio_state == "present" and audio and audio.offset_ms is not None:
        return f"{round(audio.offset_ms):+d} ms"
    return _SOUND_WORDS.get(receiver.audio_state, "")


def _table(rows: list[Row]) -> Table:
    heads = "Receiver", "State", "VQM", "MOS", "Rating"
    table = Table(*heads, box=box.SIMPLE_HEAD, padding=0, show_edge=False)
    table.add_column(f"Last {_TREND_S} s", no_wrap=True)
    table.add_column("Sound", justify="right", no_wrap=True, min_width=len("+400 ms"))
    table.add_column("Alerts", style="red")
    for row in rows:
        figures = ("-", "-") if row.vqm is None else (f"{row.vqm:.3f}", f"{row.mos:.2f}")
        rating = Text(f"{row.rating:<9}", _COLOURS.get(row.rating, ""))
        trend = "".join(map(_bar, row.trend))
        alerts = "\n".join(row.alerts)
        table.add_row(row.name, row.state, *figures, rating, trend, row.sound or "-", alerts)
    return table


def _bar(vqm: float | None) -> str:
    return " " if vqm is None else _BARS[min(int(len(_BARS) * vqm), len(_BARS) - 1)]
