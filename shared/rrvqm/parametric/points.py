"""Reading measured points from a CSV file, in the forms that people and spreadsheets save."""

import csv
import io
import re

import webencodings

from rrvqm.arguments import parse_bitrate
from rrvqm.errors import InputError, SettingError
from rrvqm.parametric.fit import Point

MAX_BYTES = 1 << 20
"""A list of encodes is far smaller than this, so a larger file was given by mistake."""

_LOWEST_BPS = 1000
"""A bit rate under this is refused: it was surely meant in kb/s or Mb/s, with the unit left off."""
_SCALES = {"mos": (1, 5), "vqm": (0, 1.5)}
"""The columns that may hold the quality, each with its range."""


def parse_points(content: bytes) -> list[Point]:
    """Read the columns `bitrate` and `mos` or `vqm`, in any order, among any others.

    Raises InputError, naming the line.
    """
    if len(content) > MAX_BYTES:
        raise InputError(f"the points are over the limit of {MAX_BYTES >> 20} MiB")
    text, _ = webencodings.decode(content, "utf-8")
    for delimiter in ",;\t":
        rows = _rows(text, delimiter)
        # Anything above the header is a title, or a spreadsheet's note.
        for start, (_, header) in enumerate(rows, 1):
            names = [re.sub(r"[ _]|bps$", "", name.lower()) for name in header]
            scale = next((name for name in _SCALES if name in names), None)
            if "bitrate" in names and scale:
                return [_point(line, names, cells, scale) for line, cells in rows[start:]]
    raise InputError("a header must name the columns bitrate, and mos or vqm")


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """The rows that are not blank, each with its line number."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: {error}") from None
    return [(line, cells) for line, cells in rows if any(cells)]


def _point(line: int, names: list[str], cells: list[str], scale: str) -> Point:
    if any(cells[len(names) :]):
        raise InputError(f"line {line} has more values than there are columns")
    row = dict(zip(names, cells, strict=False))
    if re.match(r"[1-9]\d*,\d{3}(?!\d)", row.get("bitrate", "")):
        raise InputError(f"line {line}: {row['bitrate']!r} is ambiguous; write it with no comma")
    row = {name: cell.replace(",", ".") for name, cell in row.items()}
    try:
        bitrate_bps = parse_bitrate(row.get("bitrate", ""), "bitrate")
        value = float(row.get(scale, ""))
    except SettingError as error:
        raise InputError(f"line {line}: {error}") from None
    except ValueError:
        raise InputError(f"line {line}: {scale} is not a number") from None
    if bitrate_bps < _LOWEST_BPS:
        raise InputError(f"line {line}: {bitrate_bps:g} bit/s is too low; add its unit, k or M")
    lowest, highest = _SCALES[scale]
    if not lowest <= value <= highest:
        raise InputError(f"line {line}: {scale} must be from {lowest} to {highest}, not {value:g}")
    return Point(bitrate_bps, value if scale == "mos" else max(5 - 4 * value, 1.0))
