"""Reading a head-end's file: defaults at the top, then a table for each agent.

The keys are those of `rr_agent.settings.OPTIONS`. Each value is turned into the text that its flag
would take, and is checked as that is. Every later release must read the files that this one does.
"""

import difflib
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rr_agent.head_end.ladder import LADDER, as_ladder, ladder_of
from rr_agent.head_end.supervisor import logging_as
from rr_agent.settings import INPUT, OPTIONS, AgentSettings, Role
from rrvqm.errors import SettingError
from rrvqm.options import PIN, TOKEN, TOKEN_FILE, Given, Option, variable_of
from rrvqm.toml_file import read_toml

_Table = dict[str, object]

_KEYS: dict[Role, dict[str, Option[Any]]] = {
    "source": {option.key: option for option in OPTIONS["source"]},
    "destination": {option.key: option for option in (*OPTIONS["destination"], LADDER)},
}
_TOKEN_KEYS = {TOKEN.key, TOKEN_FILE.key}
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

    entries: list[AgentSettings] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def read_file(path: Path) -> HeadEndFile:
    try:
        # A number keeps its spelling, since 1.10 may be a name or a label.
        document = read_toml(path, parse_float=str)
    except SettingError as error:
        return HeadEndFile(errors=[str(error)])
    return _Reader(path).read(document)


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._folder = path, path.absolute().parent
        self._variables = {role: _variables(role) for role in OPTIONS}
        self._file = HeadEndFile()
        # The place of the first entry that has each name, of the ladder that has it, and of the
        # first entry whose name a ladder of that name could give to a rendition.
        self._places: dict[str, str] = {}
        self._ladders: dict[str, str] = {}
        self._like_renditions: dict[str, str] = {}

    def read(self, document: _Table) -> HeadEndFile:
        file = self._file
        tables = {role: self._tables(role, document.pop(role, [])) for role in _KEYS}
        defaults = self._known_part("at the top", document, _KEYS["source"] | _KEYS["destination"])
        if not file.errors:  # Otherwise every entry might repeat the same error.
            for role, keys in _KEYS.items():
                inherited = {key: value for key, value in defaults.items() if key in keys}
                for number, table in enumerate(tables[role], 1):
                    self._add(role, _place(role, number, inherited | table), table, inherited)
        if not file.errors and not file.entries:
            file.errors.append(f"{self._path} has no [[source]] or [[destination]]")
        return file

    def _note(self, place: str, problem: str) -> None:
        self._file.errors.append(f"{self._path}: {place}: {problem}")

    def _tables(self, role: Role, value: object) -> list[_Table]:
        if isinstance(value, list) and all(isinstance(table, dict) for table in value):
            return value
        self._note(role, f"begin each entry with [[{role}]], in double brackets")
        return []

    def _known_part(self, place: str, table: _Table, known: Collection[str]) -> _Table:
        """The table with `_` for `-` in its keys. Notes an error for each that it leaves out."""
        values: _Table = {}
        for written, value in table.items():
            key = written.replace("-", "_")
            if key == "receiver" and isinstance(value, list):
                self._note(place, "a receiver's entry begins with [[destination]]")
            elif key not in known:
                self._note(place, f"unknown key {written!r}; {_advice(key, known)}")
            elif key in values:
                self._note(place, f"{key} is given twice")
            else:
                values[key] = value
        if values.keys() >= _TOKEN_KEYS:
            self._note(place, "give token or token_file, not both")
        return values

    def _add(self, role: Role, place: str, table: _Table, inherited: _Table) -> None:
        errors = len(self._file.errors)
        own = self._known_part(place, table, _KEYS[role])
        if len(self._file.errors) > errors:
            return
        try:
            with logging_as(f"{self._path}: {place}"):
                entry = self._entry(role, _merged(role, inherited, own))
        except SettingError as error:
            is_inherited = error.setting in inherited.keys() - own.keys()
            origin = f" ({error.setting} is set at the top)" if is_inherited else ""
            self._note(place, f"{error}{origin}")
            return
        if namesake := self._take_name(entry, place):
            self._note(place, f"its name is also that of {namesake}; each agent needs its own")
        self._file.entries.append(entry)

    def _entry(self, role: Role, values: _Table) -> AgentSettings:
        texts = {key: _as_text(_KEYS[role][key], values[key], self._folder) for key in values}
        # An empty list of labels or pins leaves its variable in force.
        texts = self._variables[role] | {key: text for key, text in texts.items() if text != []}
        if TOKEN_FILE.key in values:  # The file's choice outranks RRVQM_TOKEN.
            texts.pop(TOKEN.key, None)
        given = Given(texts, name_of=str)
        settings = AgentSettings.parse(role, given)
        return as_ladder(settings) if given.get(LADDER) else settings

    def _take_name(self, entry: AgentSettings, place: str) -> str | None:
        """Returns the place of an earlier entry that has, or may come to have, the same name."""
        name = entry.name
        namesake = self._places.get(name)
        self._places.setdefault(name, place)
        if ladder := ladder_of(name):
            namesake = namesake or self._ladders.get(ladder)
            self._like_renditions.setdefault(ladder, place)
        if entry.is_ladder:
            namesake = namesake or self._like_renditions.get(name)
            self._ladders.setdefault(name, place)
        return namesake


def _place(role: Role, number: int, values: Mapping[str, object]) -> str:
    """What messages call an entry, such as `[[destination]] 2 (news/leeds)`."""
    keys = ("channel",) if role == "source" else ("channel", "receiver")
    name = "/".join(str(values[key]) for key in keys if isinstance(values.get(key), str | int))
    return f"[[{role}]] {number}" + (f" ({name})" if name else "")


def _advice(key: str, known: Collection[str]) -> str:
    for role, keys in _KEYS.items():
        if key in keys:
            return f"only a [[{role}]] takes it"
    if advice := _ADVICE.get(key.lower()):
        return advice
    if close := difflib.get_close_matches(key.lower(), [*known, *_KEYS], n=1):
        return f"did you mean {f'[[{close[0]}]]' if close[0] in _KEYS else repr(close[0])}?"
    return f"the keys are {', '.join(sorted(known))}"


def _variables(role: Role) -> dict[str, str | list[str]]:
    """What the environment gives for the keys that the file leaves out."""
    return {
        option.key: text.split() if option.form == "pairs" else text
        for option in OPTIONS[role]
        if (text := os.environ.get(variable_of(option.key)))
    }


def _merged(role: Role, defaults: _Table, own: _Table) -> _Table:
    """An entry's own values replace the defaults, and its labels and pins do so name by name."""
    if own.keys() & _TOKEN_KEYS:
        defaults = {key: value for key, value in defaults.items() if key not in _TOKEN_KEYS}
    values = defaults | own
    for key in own:
        if key in defaults and _KEYS[role][key].form == "pairs":
            pairs = _pairs(key, own[key])
            names = {_name_of(pair) for pair in pairs}
            kept = [pair for pair in _pairs(key, defaults[key]) if _name_of(pair) not in names]
            values[key] = kept + pairs
    return values


def _name_of(pair: str) -> str:
    return pair.partition("=")[0].strip()


def _as_text(option: Option[Any], value: object, folder: Path) -> str | list[str]:
    """A value of TOML's, as its flag would take it. A relative path starts at `folder`."""
    key = option.key
    if option.form == "switch":
        return str(value)
    if option.form == "pairs":
        return _pairs(key, value)
    text = _text(key, value)
    if option is INPUT and text == "-":
        raise SettingError(f"{key} cannot be standard input here; use a named pipe", setting=key)
    if option is INPUT and "://" in text:
        return text.strip()
    is_path = option is INPUT or option.form == "path"
    return str(folder / os.path.expanduser(text)) if is_path else text


def _text(key: str, value: object) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise SettingError(f"{key} takes one text or number", setting=key)
    if "\0" in (text := str(value)) or not text.strip():
        raise SettingError(f"{key} cannot be empty, or hold a null character", setting=key)
    return text


def _pairs(key: str, value: object) -> list[str]:
    """The texts NAME=VALUE in a table, in a list of such texts, or in one such text.

    In a table, a list is a rectangle, and a list of lists or texts repeats the name.
    """
    if not isinstance(value, dict):
        texts = [_text(key, one) for one in (value if isinstance(value, list) else [value])]
        if not all("=" in text for text in texts):
            problem = 'must be a table, or a list such as ["NAME=VALUE"]'
            raise SettingError(f"{key} {problem}", setting=key)
        return texts
    pairs = []
    for name, given in value.items():
        if "=" in name:
            raise SettingError(f"{key}: a name cannot hold '=', as {name!r} does", setting=key)
        is_repeated = isinstance(given, list) and all(
            isinstance(one, list) or "," in str(one) for one in given
        )
        pairs += [f"{name}={_pair_value(key, one)}" for one in (given if is_repeated else [given])]
    return pairs


def _pair_value(key: str, value: object) -> str:
    if isinstance(value, list) and key == PIN.key:
        return ",".join(_text(key, side) for side in value)
    if isinstance(value, list | dict):
        raise SettingError(f"{key}: each name takes one value", setting=key)
    return str(value).lower() if isinstance(value, bool) else str(value)
