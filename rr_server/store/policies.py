"""The rules and silences in force. Those made through the API are in Redis, for all servers.

A server of release 0.1 may share the Redis. It fails to load any rules if one rule or silence has a
field or a metric that it does not know. So such entries, and the authors of silences, are kept in
hashes that it does not read.
"""

import asyncio
import secrets
from datetime import timedelta
from functools import partial

import msgspec

from rr_server.models.policy import Policy
from rr_server.models.rules import DEFAULT_RULES, METRICS_OF_0_1, NamedRule, Rule, Silence
from rr_server.settings import Settings
from rr_server.store import keys
from rr_server.store.client import Script, Store
from rr_server.store.index import LimitReached
from rr_server.store.unreadable import readable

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
        self._commands, self._clock = store.queries, store.clock
        self._defaults = DEFAULT_RULES if settings.alerts.default_rules else {}
        self._from_file = settings.rules
        self._revision: bytes | None = b"unread"
        self._refreshing = asyncio.Lock()
        self._orphaned_authors: set[str] = set()
        """The ids of silences that release 0.1 has deleted, which leaves their authors behind."""
        self.current = Policy()

    async def refresh(self) -> Policy:
        """Returns the current policy, reloading it from Redis if its revision has changed."""
        async with self._refreshing:
            revision = await self._commands.call("GET", keys.POLICY_REVISION)
            is_stepped = self.current.wall_offset_s != self._clock.calendar.wall_offset_s
            if revision != self._revision or is_stepped:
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

    async def put_silence(self, silence: Silence, *, is_timed: bool = False) -> None:
        """Stores a silence. One that `is_timed` keeps its length when the wall clock is stepped.

        Raises LimitReached.
        """
        value = silence.model_dump_json(
            exclude=_AUTHOR_FIELDS | (set() if silence.labels else {"labels"})
        )
        values = ("", value) if silence.labels else (value, "")
        author = silence.model_dump(mode="json", include=_AUTHOR_FIELDS)
        if is_timed:
            author["wall_offset_s"] = self._clock.calendar.wall_offset_s
        await self._write(_SILENCE_KEYS, silence.id, *values, msgspec.json.encode(author))

    async def delete_silence(self, silence_id: str) -> None:
        await self._write(_SILENCE_KEYS, silence_id, "", "", "")

    async def drop_ended_silences(self) -> None:
        unended = {one.id for one in self.current.unended_silences(self._clock.now_s())}
        for silence_id in self.current.silences.keys() - unended:
            await self.delete_silence(silence_id)
        for silence_id in self._orphaned_authors:
            await self.delete_silence(silence_id)

    async def _load(self) -> None:
        hashes = await self._commands.run(_READ, [*_RULE_KEYS, *_SILENCE_KEYS])
        rules, newer_rules, silences, newer_silences, authors = (
            {
                name.decode(errors="replace"): value
                for name, value in zip(pairs[::2], pairs[1::2], strict=True)
            }
            for pairs in hashes
        )
        silences |= newer_silences
        offset_s = self._clock.calendar.wall_offset_s
        read_silences = {
            id_: readable(partial(_silence, authors.get(id_), offset_s), data, f"the silence {id_}")
            for id_, data in silences.items()
        }
        self._orphaned_authors = authors.keys() - silences.keys()
        # A rule is in both hashes only if release 0.1 wrote it last.
        stored = newer_rules | rules
        read_rules = {
            name: readable(Rule.model_validate_json, data, f"the rule {name}")
            for name, data in stored.items()
            if data != _DELETED
        }
        unreadable = {
            (kind, name): f"the stored {kind} {name} cannot be read, and is set aside: "
            "make it again, or delete it"
            for kind, read in (("rule", read_rules), ("silence", read_silences))
            for name, value in read.items()
            if value is None
        }
        self.current = Policy(
            self._merge(read_rules, deleted=stored.keys() - read_rules.keys()),
            {id_: silence for id_, silence in read_silences.items() if silence},
            offset_s,
            unreadable,
        )

    async def _write(self, hashes: tuple[str, ...], name: str, *values: bytes | str) -> None:
        # The revision is random, because a counter could repeat a value after Redis loses its data.
        arguments = (name, MAX_ENTRIES, secrets.token_hex(8), *values)
        if not await self._commands.run(_WRITE, [keys.POLICY_REVISION, *hashes], *arguments):
            what = hashes[0].rpartition(":")[2]
            raise LimitReached(f"the limit of {MAX_ENTRIES} {what} is reached; delete some")
        await self.refresh()

    def _merge(self, stored: dict[str, Rule | None], deleted: set[str]) -> dict[str, NamedRule]:
        """A default rule stands in for an unreadable one of its name."""
        rules = {
            name: (one, "default") for name, one in self._defaults.items() if name not in deleted
        }
        rules |= {name: (rule, "api") for name, rule in stored.items() if rule}
        rules |= {name: (rule, "file") for name, rule in self._from_file.items()}
        return {
            name: NamedRule.model_validate({**rule.model_dump(), "name": name, "origin": origin})
            for name, (rule, origin) in sorted(rules.items())
        }


def _silence(author: bytes | None, wall_offset_s: float, data: bytes) -> Silence:
    """Raises ValueError or msgspec's DecodeError."""
    fields = msgspec.json.decode(data, type=dict) | msgspec.json.decode(author or b"{}", type=dict)
    made_under_s = msgspec.convert(fields.pop("wall_offset_s", wall_offset_s), float)
    silence, step = Silence.model_validate(fields), timedelta(seconds=wall_offset_s - made_under_s)
    return silence.model_copy(update={"start": silence.start + step, "end": silence.end + step})
