"""Creates and checks tokens.

A token has the form `rrvqm_<id>_<secret>`. The id is public, and is the key of the token's record.
The secret has 256 random bits, so plain SHA-256 is enough to protect it: a slow hash only helps
with a secret that could be guessed.
"""

import hashlib
import hmac
import re
import secrets
from collections.abc import Iterable

from msgspec import Struct

from rr_server.access.scopes import check_scope
from rrvqm.errors import SettingError
from rrvqm.wire.fields import NAME_PATTERN, NAME_RULE

_TOKEN = re.compile(r"rrvqm_([0-9a-f]{12})_[0-9a-f]{64}")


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
