"""Scopes, which say what a token allows."""

import re
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from rrvqm.errors import SettingError
from rrvqm.wire.fields import NAME_RULE

RequiredScope = Literal["read", "operator", "admin", "agent"]
"""What a route requires. `agent` is met by any `source:` or `receiver:` scope."""

_PATTERN = r"[A-Za-z0-9*][A-Za-z0-9_.*-]{0,63}"
_SCOPE = re.compile(rf"read|operator|admin|source:{_PATTERN}|receiver:{_PATTERN}(/{_PATTERN})?")


def check_scope(text: str) -> str:
    """Returns a well-formed scope unchanged, and raises SettingError for any other."""
    if not _SCOPE.fullmatch(text):
        raise SettingError(
            f"{text!r} is not a scope: use read, operator, admin, source:CHANNEL, "
            f"receiver:CHANNEL or receiver:CHANNEL/RECEIVER, where a name is {NAME_RULE}, and * "
            "matches anything"
        )
    return text


@dataclass(frozen=True)
class Grant:
    """What one caller may do. A scope that this version does not know allows nothing."""

    scopes: tuple[str, ...]
    token_id: str | None = None
    """None for a caller who was admitted without a token."""
    token_name: str | None = None

    def meets(self, need: RequiredScope) -> bool:
        if "admin" in self.scopes:
            return True
        if need == "agent":
            return bool(self._targets("source") or self._targets("receiver"))
        return need in self.scopes or (need == "read" and "operator" in self.scopes)

    def allows_source(self, channel: str) -> bool:
        if "admin" in self.scopes:
            return True
        return any(fnmatchcase(channel, pattern) for pattern in self._targets("source"))

    def allows_receiver(self, channel: str, receiver: str) -> bool:
        if "admin" in self.scopes:
            return True
        for target in self._targets("receiver"):
            channels, _, receivers = target.partition("/")
            if fnmatchcase(channel, channels) and fnmatchcase(receiver, receivers or "*"):
                return True
        return False

    def _targets(self, role: str) -> list[str]:
        prefix = f"{role}:"
        return [scope.removeprefix(prefix) for scope in self.scopes if scope.startswith(prefix)]


ANONYMOUS = Grant(scopes=("admin",))
"""The grant that every caller gets while the server does not ask for tokens."""
