"""The rules and silences in force. Those made through the API are in Redis, for all servers.

A server of release 0.1 may share the Redis. It fails to load any rules if one rule or silence has a
field or a metric that it does not know. So such entries, and the authors of silences, are kept in
hashes that it does not read.
"""

import asyncio
import secrets
import time

import msgspec

from rr_server.models.policy import Policy
from rr_server.models.rules import DEFAULT_RULES, METRICS_OF_0_1, NamedRule, Rule, Silence
from rr_server.settings import Settings
from rr_server.store import keys
from rr_server.store.client import Script, Store
from rr_server.store.index import LimitReached

MAX_ENTRIES = 1000
"""The most rules, and the most silences. Each subject is matched against all of them."""

_DELETED = b"null"
"""Stored in place of a default rule that was deleted, so that the default does not come back."""
_RULE_KEYS = (keys.RULES, keys.NEWER_RULES)
_SILENCE_KEYS = (keys.SILENCES, keys.NEWER_SILENCES, keys.SILENCE_AUTHORS)
_AUTHOR_FIELDS = {"created", "created_by"}

# One step reads all the hashes, so that a rule that moves from one to another is never missed.
_READ = Script("""
local hashes = {}
for i, key in ipairs(KEYS) do hashes[i] = redis.call('HGETALL', key) end
return hashes
""")
# KEYS are the revision and then the hashes. Each hash has a value in ARGV, where '' deletes.
_WRITE = Script("""
local name, limit, revision = unpack(ARGV)
local is_new = redis.call('HEXISTS', KEYS[2], name) + redis.call('HEXISTS', KEYS[3], name) == 0
local is_full = redis.call('HLEN', KEYS[2]) + redis.call('HLEN', KEYS[3]) >= limit + 0
if is_new and is_full and ARGV[4] .. ARGV[5] ~= '' then return 0 end
for i = 2, #KEYS do
  local value = ARGV[i + 2]
  if value == '' then
    redis.call('HDEL', KEYS[i], name)
  else
    redis.call('HSET', KEYS[i], name, value)
  end
end
redis.call('SET', KEYS[1], revision)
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
        self._orphaned_authors: set[bytes] = set()
        """The ids of silences that release 0.1 has deleted, which leaves their authors behind."""
        self.current = Policy()

    async def refresh(self) -> Policy:
        """Returns the current policy, reloading it from Redis if its revision has changed."""
        async with self._refreshing:
            revision = await self._commands.call("GET", keys.POLICY_REVISION)
            if revision != self._revision:
                await self._load()
                self._revision = revision
        return self.current

    async def put_rule(self, name: str, rule: Rule) -> None:
        """Creates or replaces a rule. Raises LimitReached."""
        value = rule.model_dump_json(exclude_defaults=True)
        is_newer = rule.labels or rule.metric not in METRICS_OF_0_1
        await self._write(_RULE_KEYS, name, *(("", value) if is_newer else (value, "")))

    async def delete_rule(self, name: str) -> None:
        await self._write(_RULE_KEYS, name, _DELETED if name in DEFAULT_RULES else "", "")

    async def put_silence(self, silence: Silence) -> None:
        """Stores a silence. Raises LimitReached."""
        value = silence.model_dump_json(
            exclude=_AUTHOR_FIELDS | (set() if silence.labels else {"labels"})
        )
        values = ("", value) if silence.labels else (value, "")
        author = silence.model_dump_json(include=_AUTHOR_FIELDS)
        await self._write(_SILENCE_KEYS, silence.id, *values, author)

    async def delete_silence(self, silence_id: str) -> None:
        await self._write(_SILENCE_KEYS, silence_id, "", "", "")

    async def drop_ended_silences(self) -> None:
        for silence in self.current.silences.values():
            if silence.end.timestamp() <= time.time():
                await self.delete_silence(silence.id)
        for silence_id in self._orphaned_authors:
            await self.delete_silence(silence_id.decode())

    async def _load(self) -> None:
        hashes = await self._commands.run(_READ, [*_RULE_KEYS, *_SILENCE_KEYS])
        rules, newer_rules, silences, newer_silences, authors = (
            dict(zip(pairs[::2], pairs[1::2], strict=True)) for pairs in hashes
        )
        silences |= newer_silences
        parsed = {
            name.decode(): Silence.model_validate(
                msgspec.json.decode(value) | msgspec.json.decode(authors.get(name, b"{}"))
            )
            for name, value in silences.items()
        }
        self._orphaned_authors = authors.keys() - silences.keys()
        # A rule is in both hashes only if release 0.1 wrote it last.
        self.current = Policy(self._merge(newer_rules | rules), parsed)

    async def _write(self, hashes: tuple[str, ...], name: str, *values: bytes | str) -> None:
        # The revision is random, because a counter could repeat a value after Redis loses its data.
        arguments = (name, MAX_ENTRIES, secrets.token_hex(8), *values)
        if not await self._commands.run(_WRITE, [keys.POLICY_REVISION, *hashes], *arguments):
            what = hashes[0].rpartition(":")[2]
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
