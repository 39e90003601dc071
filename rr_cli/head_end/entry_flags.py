"""Checking an entry of a head-end's file, by giving its keys to its command as flags.

So the keys, their defaults, their variables and their limits are those of the command line, and a
new flag is a new key.
"""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from rrvqm.errors import SettingError

if TYPE_CHECKING:
    from rr_agent.settings import AgentSettings

PAIR_KEYS = ("label", "pin")
"""The keys whose flags are repeated, each time with a NAME=VALUE."""
_PATH_KEYS = ("token_file", "ca_file", "input_ca_file")
_FLAG = re.compile(r"(?<![\w'\"/=-])--([a-z][a-z-]*)")
"""A flag in a message, but not in a value that the message quotes."""


class EntryError(SettingError):
    """What is wrong with an entry, in the file's words. `key` is the first that it names."""

    def __init__(self, text: str, key: str | None = None) -> None:
        super().__init__(text)
        self.key = key


class EntryCommand:
    """One of the commands of `agents`, which hands its settings to its context's object."""

    def __init__(self, agents: typer.Typer, name: str) -> None:
        group: Any = typer.main.get_command(agents)
        self._command = group.commands[name]
        self._parameters = {_key_of(parameter): parameter for parameter in self._command.params}
        self.keys = tuple(self._parameters)

    def settings(self, values: Mapping[str, object], folder: Path) -> "AgentSettings":
        """Relative paths start at `folder`. Raises `EntryError`."""
        found: list[AgentSettings] = []
        words = [word for key in values for word in self._words(key, values[key], folder)]
        if "input" in values:
            words += ["--", _input(text_of("input", values["input"]), folder)]
        try:
            context = self._command.make_context(self._command.name, words, obj=found.append)
            # The file outranks the environment, but no flag turns off a switch or RRVQM_TOKEN.
            for key, value in values.items():
                if self._is_switch(key):
                    context.params[self._parameters[key].name] = switch_of(key, value)
            if "token_file" in values:
                context.params["token"] = None
            self._command.invoke(context)
        except typer.BadParameter as error:
            key = _key_of(error.param)
            problem = error.message.removeprefix("Value error, ").rstrip(".")
            raise EntryError(f"{key}: {problem}" if problem else f"{key} is missing", key) from None
        except SettingError as error:
            named = _FLAG.search(str(error))
            raise EntryError(as_keys(str(error)), named and _as_key(named[1])) from None
        return found[0]

    def _is_switch(self, key: str) -> bool:
        return bool(getattr(self._parameters[key], "is_flag", False))

    def _words(self, key: str, value: object, folder: Path) -> list[str]:
        if self._is_switch(key):
            switch_of(key, value)
            return []
        if key == "input":
            return []
        if key in PAIR_KEYS:
            texts = pairs_of(key, value)
        elif key in _PATH_KEYS:
            texts = [_path(text_of(key, value), folder)]
        else:
            texts = [text_of(key, value)]
        return [f"{self._parameters[key].opts[0]}={text}" for text in texts]


def as_keys(message: str) -> str:
    """The message, with each flag written as its key."""
    return _FLAG.sub(lambda flag: _as_key(flag[1]), message)


def text_of(key: str, value: object) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise EntryError(f"{key} takes one text or number", key)
    if "\0" in (text := str(value)) or not text.strip():
        raise EntryError(f"{key} cannot be empty, or hold a null character", key)
    return text


def switch_of(key: str, value: object) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "false"):
        raise EntryError(f"{key} must be true or false", key)
    return text == "true"


def pairs_of(key: str, value: object) -> list[str]:
    """The texts NAME=VALUE in a table, in a list of such texts, or in one such text.

    In a table, a list is a rectangle, and a list of lists or texts repeats the name.
    """
    if not isinstance(value, dict):
        texts = [text_of(key, one) for one in (value if isinstance(value, list) else [value])]
        if not all("=" in text for text in texts):
            raise EntryError(f'{key} must be a table, or a list such as ["NAME=VALUE"]', key)
        return texts
    pairs = []
    for name, given in value.items():
        if "=" in name:
            raise EntryError(f"{key}: a name cannot hold '=', as {name!r} does", key)
        is_repeated = isinstance(given, list) and all(
            isinstance(one, list) or "," in str(one) for one in given
        )
        pairs += [f"{name}={_pair_value(key, one)}" for one in (given if is_repeated else [given])]
    return pairs


def _pair_value(key: str, value: object) -> str:
    if isinstance(value, list) and key == "pin":
        return ",".join(text_of(key, side) for side in value)
    if isinstance(value, list | dict):
        raise EntryError(f"{key}: each name takes one value", key)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _input(text: str, folder: Path) -> str:
    if text == "-":
        raise EntryError("input cannot be standard input here; use a named pipe", "input")
    return text.strip() if "://" in text else _path(text, folder)


def _path(text: str, folder: Path) -> str:
    return str(folder / os.path.expanduser(text))


def _key_of(parameter: Any) -> str:
    """The key of an option. The commands' one argument is the input."""
    flag = parameter.opts[0]
    return _as_key(flag.removeprefix("--")) if flag.startswith("--") else "input"


def _as_key(flag_name: str) -> str:
    return flag_name.replace("-", "_")
