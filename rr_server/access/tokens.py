"""Tokens, and the scopes that say what each allows.

A token has the form `rrvqm_<id>_<secret>`. The id is public, and is the key of the token's record.
The secret has 256 random bits, so plain SHA-256 is enough to protect it: a slow hash only helps
with a secret that could be guessed.
"""

import hashlib
import hmac
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Literal

from msgspec import Struct

from rrvqm.errors import SettingError
from rrvqm.wire.fields import NAME_PATTERN, NAME_RULE

RequiredScope = Literal["read", "operator", "admin", "agent"]
"""What a route requires. `agent` is met by any `source:` or `receiver:` scope."""

_PATTERN = r"[A-Za-z0-9*][A-Za-z0-9_.*-]{0,63}"
_SCOPE = re.compile(rf"read|operator|admin|source:{_PATTERN}|receiver:{_PATTERN}(/{_PATTERN})?")

_TOKEN = re.compile(r"rrvqm_([0-9a-f]{12})_[0-9a-f]{64}")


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
    """What one caller may do. An unknown scope allows nothing."""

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


class TokenRecord(Struct, frozen=True):
    """All that is stored about a token."""

    id: str
    name: str
    scopes: tuple[str, ...]
    sha256: str
    created: float
    """Unix time."""

    def matches(self, token: str) -> bool:
        return hmac.compare_digest(self.sha256, _digest(token))


def mint(name: str, scopes: Iterable[str], now: float) -> tuple[str, TokenRecord]:
    """Returns a new token and its record. Raises SettingError for a bad name or scope."""
    if not re.fullmatch(NAME_PATTERN, name):
        raise SettingError(f"{name!r} cannot name a token: use {NAME_RULE}")
    checked = tuple(sorted({check_scope(scope) for scope in scopes}))
    if not checked:
        raise SettingError("a token needs at least one scope")
    identifier = secrets.token_hex(6)
    token = f"rrvqm_{identifier}_{secrets.token_hex(32)}"
    return token, TokenRecord(identifier, name, checked, _digest(token), now)


def token_id(token: str) -> str | None:
    """Returns the id inside a token, or None if the text does not have the form of a token."""
    match = _TOKEN.fullmatch(token)
    return match[1] if match else None


def _digest(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()
