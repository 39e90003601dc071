"""Keeps the rules and silences that are made through the API in Redis, for all servers."""

import asyncio
import secrets
from datetime import timedelta
from functools import partial

import msgspec

from rr_server.alerting.rules import DEFAULT_RULES, NamedRule, Policy, Rule, Silence
from rr_server.fleet.index import LimitReached
from rr_server.redis.client import Script, Store
from rr_server.redis.unreadable import readable
from rr_server.settings import Settings

MAX_ENTRIES = 1000
"""The most rules, and the most silences. Each subject is matched against all of them."""

_DELETED = b"null"
"""Stored in place of a default rule that was deleted, so that the default does not come back."""

RULES = "rrvqm:{_policy}:rules"
SILENCES = "rrvqm:{_policy}:silences"
REVISION = "rrvqm:{_policy}:revision"

# KEYS: the revision and a hash. An empty value deletes.
_WRITE = Script("""
local name, value, limit, revision = unpack(ARGV)
if value == '' then
  redis.call('HDEL', KEYS[2], name)
elseif redis.call('HEXISTS', KEYS[2], name) == 1 or redis.call('HLEN', KEYS[2]) < limit + 0 then
  redis.call('HSET', KEYS[2], name, value)
else
  return 0
end
redis.call('SET', KEYS[1], revision)
return 1
""")
# A script returns a hash as a list of names and values, whichever protocol the client speaks.
_READ = Script("return {redis.call('HGETALL', KEYS[1]), redis.call('HGETALL', KEYS[2])}")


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
        self.current = Policy()

    async def refresh(self) -> Policy:
        """Returns the current policy, reloading it from Redis if its revision has changed."""
        async with self._refreshing:
            revision = await self._commands.call("GET", REVISION)
            is_stepped = self.current.wall_offset_s != self._clock.calendar.wall_offset_s
            if revision != self._revision or is_stepped:
                await self._load()
                self._revision = revision
        return self.current

    async def put_rule(self, name: str, rule: Rule) -> None:
        """Creates or replaces a rule. Raises LimitReached."""
        await self._write(RULES, name, rule.model_dump_json(exclude_defaults=True))

    async def delete_rule(self, name: str) -> None:
        await self._write(RULES, name, _DELETED if name in DEFAULT_RULES else "")

    async def put_silence(self, silence: Silence, *, is_timed: bool = False) -> None:
        """Stores a silence. One that `is_timed` keeps its length when the wall clock is stepped.

        Raises LimitReached.
        """
        fields = silence.model_dump(mode="json")
        if is_timed:
            fields["wall_offset_s"] = self._clock.calendar.wall_offset_s
        await self._write(SILENCES, silence.id, msgspec.json.encode(fields))

    async def delete_silence(self, silence_id: str) -> None:
        await self._write(SILENCES, silence_id, "")

    async def drop_ended_silences(self) -> None:
        unended = {one.id for one in self.current.unended_silences(self._clock.now_s())}
        for silence_id in self.current.silences.keys() - unended:
            await self.delete_silence(silence_id)

    async def _write(self, key: str, name: str, value: bytes | str) -> None:
        # The revision is random, because a counter could repeat a value after Redis loses its data.
        arguments = name, value, MAX_ENTRIES, secrets.token_hex(8)
        if not await self._commands.run(_WRITE, [REVISION, key], *arguments):
            what = key.rpartition(":")[2]
            raise LimitReached(f"the limit of {MAX_ENTRIES} {what} is reached; delete some")
        await self.refresh()

    async def _load(self) -> None:
        hashes = await self._commands.run(_READ, [RULES, SILENCES])
        stored_rules, stored_silences = map(_by_name, hashes)
        offset_s = self._clock.calendar.wall_offset_s
        rules = {
            name: readable(Rule.model_validate_json, data, "the rule %s", name)
            for name, data in stored_rules.items()
            if data != _DELETED
        }
        silences = {
            id_: readable(partial(_decode_silence, offset_s), data, "the silence %s", id_)
            for id_, data in stored_silences.items()
        }
        unreadable = {
            (kind, name): f"the stored {kind} {name} cannot be read, and is set aside: "
            "make it again, or delete it"
            for kind, read in (("rule", rules), ("silence", silences))
            for name, value in read.items()
            if value is None
        }
        self.current = Policy(
            self._merge(rules, deleted=stored_rules.keys() - rules.keys()),
            {id_: silence for id_, silence in silences.items() if silence},
            offset_s,
            unreadable,
        )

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


def _by_name(pairs: list[bytes]) -> dict[str, bytes]:
    names = (name.decode(errors="replace") for name in pairs[::2])
    return dict(zip(names, pairs[1::2], strict=True))


def _decode_silence(wall_offset_s: float, data: bytes) -> Silence:
    """Moves a timed silence by the steps that the wall clock has made since it was stored.

    Raises ValueError or msgspec's DecodeError.
    """
    fields = msgspec.json.decode(data, type=dict)
    made_under_s = msgspec.convert(fields.pop("wall_offset_s", wall_offset_s), float)
    silence, step = Silence.model_validate(fields), timedelta(seconds=wall_offset_s - made_under_s)
    return silence.model_copy(update={"start": silence.start + step, "end": silence.end + step})
