"""The file that `rrvqm compare --csv` writes."""

import csv
import io
from collections.abc import Iterable

from rrvqm.model.pooling import WEIGHTS
from rrvqm.offline.review import Second
from rrvqm.spreadsheet import as_text, file_bytes

_COLUMNS = (
    *("time_s", "vqm", "mos", "rating", "cause", *WEIGHTS, "vqm_error", "window_s"),
    *("second_vqm", "delay_s", "coverage", "events", "not_measured"),
    *("audio_offset_ms", "audio_loudness_change_db"),
)
_DECIMALS = 4


def csv_report(seconds: Iterable[Second]) -> bytes:
    table = io.StringIO()
    writer = csv.DictWriter(table, _COLUMNS)
    writer.writeheader()
    for second in seconds:
        writer.writerow({name: _cell(value) for name, value in _values(second).items()})
    return file_bytes(table.getvalue())


def _values(second: Second) -> dict[str, str | float | None]:
    values: dict[str, str | float | None] = {
        "time_s": second.start_s,
        "second_vqm": second.vqm,
        "delay_s": second.delay_s,
        "coverage": second.scored_share,
        "events": " ".join(second.events),
        "not_measured": second.reason,
    }
    if (score := second.rolling) is not None:
        names = "vqm", "mos", "rating", "cause", "vqm_error", "window_s"
        values |= {name: getattr(score, name) for name in names} | score.contributions
        values |= score.audio.measures if score.audio else {}
    return values


def _cell(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return as_text(value or "")
    # Adding 0 turns -0.0 into 0.0.
    return f"{round(value, _DECIMALS) + 0:.{_DECIMALS}f}".rstrip("0").rstrip(".")
