"""The rules and silences in force. Those made through the API are in Redis, for all servers."""

import asyncio
import secrets
import time

from rr_server.models.policy import Policy
from rr_server.models.rules import DEFAULT_RULES, NamedRule, Rule, Silence
from rr_server.settings import Settings
from rr_server.store import keys
from rr_server.store.client import Script, Store
from rr_server.store.index import LimitReached

MAX_ENTRIES = 1000
"""The most rules, and the most silences. Each subject is matched against all of them."""

_DELETED = b"null"
"""Stored in place of a default rule that was deleted, so that the default does not come back."""
_WRITE = Script("""
local name, value, limit, revision = unpack(ARGV)
if value == '' then
  redis.call('HDEL', KEYS[1], name)
elseif redis.call('HEXISTS', KEYS[1], name) == 1 or redis.call('HLEN', KEYS[1]) < limit + 0 then
  redis.call('HSET', KEYS[1], name, value)
else
  return 0
end
redis.call('SET', KEYS[2], revision)
return 1
""")


class Policies:
    """Keeps `current` up to date. Every method raises StoreError.

    Among rules of the same name, the configuration file's overrides the API's, which overrides the
    default.
    """

    def __init__(self, store: Store, settings: Settings) -> None:
        self._commands = store.queries
        self._defaults = DEFAULT_RULES if settings.alerts.default_rules else {}
        self._from_file = settings.rules
        self._revision: bytes | None = b"unread"
        self._refreshing = asyncio.Lock()
        self.current = Policy()

    async def refresh(self) -> Policy:
        """Returns the current policy, reloading it from Redis if its revision has changed."""
        async with self._refreshing:
            revision = await self._commands.call("GET", keys.POLICY_REVISION)
            if revision != self._revision:
                rules = await self._commands.call("HGETALL", keys.RULES)
                silences = await self._commands.call("HVALS", keys.SILENCES)
                parsed = [Silence.model_validate_json(silence) for silence in silences]
                self.current = Policy(self._merge(rules), {one.id: one for one in parsed})
                self._revision = revision
        return self.current

    async def put_rule(self, name: str, rule: Rule) -> None:
        """Creates or replaces a rule. Raises LimitReached."""
        await self._write(keys.RULES, name, rule.model_dump_json(exclude_defaults=True))

    async def delete_rule(self, name: str) -> None:
        await self._write(keys.RULES, name, _DELETED if name in DEFAULT_RULES else b"")

    async def put_silence(self, silence: Silence) -> None:
        """Stores a silence. Raises LimitReached."""
        await self._write(keys.SILENCES, silence.id, silence.model_dump_json())

    async def delete_silence(self, silence_id: str) -> None:
        await self._write(keys.SILENCES, silence_id, b"")

    async def drop_ended_silences(self) -> None:
        for silence in self.current.silences.values():
            if silence.end.timestamp() <= time.time():
                await self.delete_silence(silence.id)

    async def _write(self, key: str, name: str, value: bytes | str) -> None:
        # The revision is random, because a counter could repeat a value after Redis loses its data.
        arguments = (name, value, MAX_ENTRIES, secrets.token_hex(8))
        if not await self._commands.run(_WRITE, [key, keys.POLICY_REVISION], *arguments):
            what = key.rpartition(":")[2]
            raise LimitReached(f"the limit of {MAX_ENTRIES} {what} is reached; delete some")
        await self.refresh()

    def _merge(self, stored: dict[bytes, bytes]) -> dict[str, NamedRule]:
        rules = {name: (rule, "default") for name, rule in self._defaults.items()}
        for name, value in stored.items():
            if value == _DELETED:
                rules.pop(name.decode(), None)
            else:
                rules[name.decode()] = (Rule.model_validate_json(value), "api")
        rules |= {name: (rule, "file") for name, rule in self._from_file.items()}
        return {
            name: NamedRule.model_validate({**rule.model_dump(), "name": name, "origin": origin})
            for name, (rule, origin) in sorted(rules.items())
        }
