"""Reads the settings from a TOML file and the command line."""

import difflib
from collections import defaultdict
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any, cast, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from rr_server.fields import keyword, unquoted
from rr_server.models.rules import DEFAULT_RULES
from rr_server.settings import AccessSettings, Settings
from rrvqm.errors import SettingError
from rrvqm.toml_file import read_toml
from rrvqm.wire.fields import NAME_RULE

_PATH_KEYS = ("data_dir", "tls_cert", "tls_key", "ca_file")
_CONVERTERS = {"int_type": unquoted, "bool_type": unquoted, "literal_error": keyword}
"""Converts a quoted number or boolean, or a keyword in capitals, to what was meant. The key is the
type of the validation error that the value causes as it was written."""


def load_settings(path: Path | None = None, **flags: Any) -> Settings:
    """Reads the configuration file, if there is one, and applies the command line on top.

    `flags` are keys of `[server]` or `[access]`, and those that are None are ignored. Raises
    SettingError, naming the section and the key.
    """
    settings, mistakes = read_settings(path, **flags)
    if mistakes:
        raise SettingError(mistakes[0])
    return settings


def read_settings(path: Path | None = None, **flags: Any) -> tuple[Settings, list[str]]:
    """Like `load_settings`, but returns every mistake, with the settings that have none.

    Raises SettingError only if the file cannot be read as TOML.
    """
    document = _read(path) if path else {}
    for key, value in flags.items():
        section = "access" if key in AccessSettings.model_fields else "server"
        table = document.setdefault(section, {})
        if value is not None and isinstance(table, dict):
            table[key] = value
    _complete_rules(document.get("rules"))
    try:
        return _validate(document), []
    except ValidationError as error:
        errors = error.errors()
    mistakes = []
    for found in _causes(errors):
        key = str(found["loc"][1]) if len(found["loc"]) > 1 else ""
        if found["loc"][0] in ("server", "access") and flags.get(key) is not None:
            flag = key.replace("allowed_hosts", "allowed_host").replace("_", "-")
            mistakes.append(f"--{flag}: {_message(found)}")
        else:
            mistakes.append((f"{path}: " if path else "") + _explain(found))
    return _valid_part(document), list(dict.fromkeys(mistakes))


def _causes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Puts unknown keys first, and leaves out a key that is missing only as it was misspelt."""
    unknown = [found for found in errors if found["type"] == "extra_forbidden"]
    spellings = defaultdict(list)
    for found in unknown:
        spellings[found["loc"][:-1]].append(str(found["loc"][-1]).lower())

    def is_misspelt(found: ErrorDetails) -> bool:
        key, written = str(found["loc"][-1]), spellings[found["loc"][:-1]]
        return found["type"] == "missing" and bool(difflib.get_close_matches(key, written))

    return unknown + [e for e in errors if e["type"] != "extra_forbidden" and not is_misspelt(e)]


def _valid_part(document: dict[str, Any]) -> Settings:
    """Removes each key, rule and destination that has a mistake, until what is left is valid."""
    while True:
        try:
            return Settings.model_validate(document)
        except ValidationError as error:
            for section, *keys in (found["loc"] for found in error.errors()):
                if keys:
                    document.get(str(section), {}).pop(keys[0], None)
                else:
                    document.pop(str(section), None)


def _complete_rules(rules: object) -> None:
    """Fills in, from the default rule of the same name, each rule table that has no metric."""
    if isinstance(rules, dict):
        for name, table in rules.items():
            if name in DEFAULT_RULES and isinstance(table, dict) and "metric" not in table:
                rules[name] = DEFAULT_RULES[name].changed(table)


def _validate(document: dict[str, Any]) -> Settings:
    """Validates the document. If that fails, applies `_CONVERTERS` and tries once more."""
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        for found in error.errors():
            if read := _CONVERTERS.get(found["type"]):
                *sections, key = found["loc"]
                table: Any = reduce(getitem, sections, cast(Any, document))
                table[key] = read(table[key])
    return Settings.model_validate(document)


def _read(path: Path) -> dict[str, Any]:
    document = read_toml(path)
    _resolve_paths(document, path.parent)
    return document


def _resolve_paths(table: dict[str, Any], folder: Path) -> None:
    """Makes paths relative to the file's folder, so that the working directory does not matter."""
    for key, value in table.items():
        if isinstance(value, dict) and key != "labels":
            _resolve_paths(value, folder)
        elif key in _PATH_KEYS and isinstance(value, str):
            try:
                table[key] = folder / Path(value).expanduser()
            except RuntimeError:
                if key != "data_dir":
                    raise SettingError(f"{key}: there is no home directory for {value}") from None
                table[key] = None  # Only the embedded store needs it, and reports this.


def _explain(error: ErrorDetails) -> str:
    """Describes a validation error without quoting the value, which may be a secret."""
    location = [str(part) for part in error["loc"]]
    depth, model = _section_of(location)
    section = "[" + ".".join(location[:depth]) + "]"
    key = location[depth] if depth < len(location) else None
    if error["type"] == "extra_forbidden" and key is not None:
        return _unknown(key, section if depth else None, model)
    if error["type"] == "missing" and key == "metric":
        defaults = ", ".join(DEFAULT_RULES)
        return f"{section} needs a metric, unless it changes a default rule: {defaults}"
    if key == "[key]":
        return f"{section}: a name is {NAME_RULE}"
    if error["type"] in ("dict_type", "model_type") and key is None:
        is_named = depth == 2
        example = f", such as [{location[0]}.NAME]" if is_named else ""
        return f"write {section} as a table{example}"
    return f"{key} in {section}: {_message(error)}" if key else f"{section}: {_message(error)}"


def _message(error: ErrorDetails) -> str:
    message = error["msg"].removeprefix("Value error, ")
    return message[0].lower() + message[1:]


def _section_of(location: list[str]) -> tuple[int, type[BaseModel]]:
    """Returns how many parts of an error's location name its section, and that section's model."""
    field = Settings.model_fields.get(location[0])
    if field is None or field.annotation is None:
        return 0, Settings
    if arguments := get_args(field.annotation):
        return 2, arguments[1]
    return 1, cast(type[BaseModel], field.annotation)


def _unknown(key: str, section: str | None, model: type[BaseModel]) -> str:
    """Describes an unknown key, and suggests the section or the spelling that was meant."""
    what = f"unknown key {key!r} in {section}" if section else f"unknown section or key {key!r}"
    for name in Settings.model_fields:
        depth, other = _section_of([name])
        if depth == 1 and key in other.model_fields:
            return f"{what}; it belongs in [{name}]"
    if close := difflib.get_close_matches(key.lower(), model.model_fields, n=1):
        return f"{what}; did you mean {close[0]!r}?"
    return f"{what}; it takes {', '.join(model.model_fields)}"
