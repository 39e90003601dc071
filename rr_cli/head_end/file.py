"""Reading a head-end's file: defaults at the top, then a table for each agent.

Every later release must read the files that this one does.
"""

import difflib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import typer

from rr_agent.head_end.entry_log import logging_as
from rr_agent.head_end.ladder import LadderSettings
from rr_agent.settings import AgentSettings, DestinationSettings
from rr_cli.head_end.entry_flags import PAIR_KEYS, EntryCommand, EntryError, pairs_of, switch_of
from rrvqm.errors import SettingError
from rrvqm.toml_file import read_toml

Entry = AgentSettings | LadderSettings
_Table = dict[str, object]

_OWN_KEYS = {"source": (), "destination": ("ladder",)}
"""For each kind of entry, the keys that are not flags of its command."""
_TOKEN_KEYS = {"token", "token_file"}
_ADVICE = {
    "defaults": "defaults go at the top of the file, under no heading",
    "url": "did you mean 'input'?",
    "file": "did you mean 'input'?",
    "name": "an entry is named by 'channel' and 'receiver'",
    "receivers": "did you mean [[destination]]?",
    "renditions": "did you mean 'ladder'?",
}
"""For likely keys that are spelt nothing like the right one."""


@dataclass(slots=True)
class HeadEndFile:
    """It can be used only if it has no `errors`, each of which names the entry and the key."""

    entries: list[Entry] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def read_file(path: Path, agents: typer.Typer) -> HeadEndFile:
    """`agents` has a command for each kind of entry."""
    try:
        # A number keeps its spelling, since 1.10 may be a name or a label.
        document = read_toml(path, parse_float=str)
    except SettingError as error:
        return HeadEndFile(errors=[str(error)])
    return _Reader(path, agents).read(document)


class _Reader:
    def __init__(self, path: Path, agents: typer.Typer) -> None:
        self._path = path
        self._commands = {kind: EntryCommand(agents, kind) for kind in _OWN_KEYS}
        self._keys = {kind: (*self._commands[kind].keys, *own) for kind, own in _OWN_KEYS.items()}
        self._places: list[tuple[str, Entry]] = []
        self._errors: list[str] = []

    def read(self, document: _Table) -> HeadEndFile:
        tables = {kind: self._tables(kind, document.pop(kind, [])) for kind in _OWN_KEYS}
        every_key = {key for keys in self._keys.values() for key in keys}
        defaults = self._known_part("at the top", document, every_key)
        if not self._errors:  # Otherwise every entry might repeat the same error.
            for kind in _OWN_KEYS:
                for number, table in enumerate(tables[kind], 1):
                    self._add(kind, number, table, defaults)
        if not self._errors and not self._places:
            self._errors.append(f"{self._path} has no [[source]] or [[destination]]")
        entries = [entry for _, entry in self._places]
        return HeadEndFile(entries, list(dict.fromkeys(self._errors)))

    def _note(self, place: str, problem: str) -> None:
        self._errors.append(f"{self._path}: {place}: {problem}")

    def _tables(self, kind: str, value: object) -> list[_Table]:
        if isinstance(value, list) and all(isinstance(table, dict) for table in value):
            return value
        self._note(kind, f"begin each entry with [[{kind}]], in double brackets")
        return []

    def _known_part(self, place: str, table: _Table, known: Collection[str]) -> _Table:
        """The table with `_` for `-` in its keys. Notes an error for each that it leaves out."""
        values: _Table = {}
        for written, value in table.items():
            key = written.replace("-", "_")
            if key == "receiver" and isinstance(value, list):
                self._note(place, "a receiver's entry begins with [[destination]]")
            elif key not in known:
                self._note(place, f"unknown key {written!r}; {self._advice(key, known)}")
            elif key in values:
                self._note(place, f"{key} is given twice")
            else:
                values[key] = value
        if values.keys() >= _TOKEN_KEYS:
            self._note(place, "give token or token_file, not both")
        return values

    def _advice(self, key: str, known: Collection[str]) -> str:
        for kind, keys in self._keys.items():
            if key in keys:
                return f"only a [[{kind}]] takes it"
        if advice := _ADVICE.get(key.lower()):
            return advice
        if close := difflib.get_close_matches(key.lower(), [*known, *_OWN_KEYS], n=1):
            return f"did you mean {f'[[{close[0]}]]' if close[0] in _OWN_KEYS else repr(close[0])}?"
        return f"the keys are {', '.join(sorted(known))}"

    def _add(self, kind: str, number: int, table: _Table, defaults: _Table) -> None:
        place, errors = _place(kind, number, defaults | table), len(self._errors)
        own = self._known_part(place, table, self._keys[kind])
        if len(self._errors) > errors:
            return
        inherited = {key: value for key, value in defaults.items() if key in self._keys[kind]}
        try:
            with logging_as(f"{self._path}: {place}"):
                entry = self._entry(kind, _merged(inherited, own))
        except EntryError as error:
            is_inherited = error.key in inherited and error.key not in own
            origin = f" ({error.key} is set at the top)" if is_inherited else ""
            self._note(place, f"{error}{origin}")
            return
        for other_place in self._namesakes(entry):
            self._note(place, f"its name is also that of {other_place}; each agent needs its own")
        self._places.append((place, entry))

    def _entry(self, kind: str, values: _Table) -> Entry:
        is_ladder = switch_of("ladder", values.pop("ladder", False))
        settings = self._commands[kind].settings(values, self._path.absolute().parent)
        if not (is_ladder and isinstance(settings, DestinationSettings)):
            return settings
        try:
            return LadderSettings(settings)
        except SettingError as error:
            raise EntryError(str(error), "ladder") from None

    def _namesakes(self, entry: Entry) -> Iterator[str]:
        for place, other in self._places:
            if _may_use_name(entry, other.name) or _may_use_name(other, entry.name):
                yield place


def _may_use_name(entry: Entry, name: str) -> bool:
    return entry.name == name or (isinstance(entry, LadderSettings) and entry.may_name(name))


def _place(kind: str, number: int, values: Mapping[str, object]) -> str:
    """What messages call an entry, such as `[[destination]] 2 (news/leeds)`."""
    keys = ("channel",) if kind == "source" else ("channel", "receiver")
    name = "/".join(str(values[key]) for key in keys if isinstance(values.get(key), str | int))
    return f"[[{kind}]] {number}" + (f" ({name})" if name else "")


def _merged(defaults: _Table, own: _Table) -> _Table:
    """An entry's own values replace the defaults, and its labels and pins do so name by name."""
    if own.keys() & _TOKEN_KEYS:
        defaults = {key: value for key, value in defaults.items() if key not in _TOKEN_KEYS}
    values = defaults | own
    for key in PAIR_KEYS:
        if key in defaults and key in own:
            pairs = pairs_of(key, own[key])
            names = {_name_of(pair) for pair in pairs}
            kept = [pair for pair in pairs_of(key, defaults[key]) if _name_of(pair) not in names]
            values[key] = kept + pairs
    return values


def _name_of(pair: str) -> str:
    return pair.partition("=")[0].strip()
