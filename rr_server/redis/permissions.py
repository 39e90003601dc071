"""Finds which of the ACL permissions that a server needs the Redis user lacks.

A permission is named by the ACL rule that grants it: `+command`, `~keys` or `&channel`.
`docs/operating.md` lists the rules.
"""

from collections.abc import Collection, Mapping
from typing import Any

from redis.exceptions import NoPermissionError, ResponseError

from rr_server.redis import keys
from rr_server.subject import Subject

ALL_KEYS = "~rrvqm:*"
STILLS_TOPIC = f"&{keys.topic('stills')}"

_KEY = "KEY"
_COMMANDS = {
    "+eval": "EVAL script 0",
    "+evalsha": "EVALSHA digest 0",
    "+ping": "PING",
    "+time": "TIME",
    "+info": "INFO",
    "+scan": "SCAN 0",
    "+get": "GET KEY",
    "+set": "SET KEY value",
    "+pexpire": "PEXPIRE KEY 1",
    "+unlink": "UNLINK KEY",
    "+hdel": "HDEL KEY field",
    "+hexists": "HEXISTS KEY field",
    "+hget": "HGET KEY field",
    "+hgetall": "HGETALL KEY",
    "+hlen": "HLEN KEY",
    "+hmget": "HMGET KEY field",
    "+hscan": "HSCAN KEY 0",
    "+hset": "HSET KEY field value",
    "+hvals": "HVALS KEY",
    "+xadd": "XADD KEY * field value",
    "+xdel": "XDEL KEY 1",
    "+xlen": "XLEN KEY",
    "+xrange": "XRANGE KEY - +",
    "+xrevrange": "XREVRANGE KEY + -",
    "+xtrim": "XTRIM KEY MAXLEN 1",
    "+zadd": "ZADD KEY 0 member",
    "+zcard": "ZCARD KEY",
    "+zlexcount": "ZLEXCOUNT KEY - +",
    "+zrange": "ZRANGE KEY 0 1",
    "+zrem": "ZREM KEY member",
    "+zremrangebylex": "ZREMRANGEBYLEX KEY - +",
    "+zremrangebyrank": "ZREMRANGEBYRANK KEY 0 1",
    "+zscore": "ZSCORE KEY member",
}
"""Each command's rule, with a sample call that Redis checks against the ACL without running it."""
_CLUSTER_COMMANDS = {"+cluster|slots": "CLUSTER SLOTS", "+command": "COMMAND", "+asking": "ASKING"}
_DELIVERY = "rrvqm:{_delivery}"
_STATE = keys.state(Subject("channel", "receiver"))
_KEYS = {
    f"~{keys.LAYOUT}": ("+set", keys.LAYOUT),
    "~rrvqm:access:*": ("+hmget", "rrvqm:access:tokens"),
    "~rrvqm:{*}:*": ("+hset", _STATE),
    f"~{keys.INDEX}:*": ("+zadd", keys.DUE),
    "~rrvqm:{_policy}:*": ("+get", "rrvqm:{_policy}:revision"),
    f"~{_DELIVERY}:*": ("+xadd", f"{_DELIVERY}:destination:queue"),
}
"""Each family of keys, with a command that is run on it and a sample key."""
_CHANNELS = [keys.topic(kind) for kind in ("scores", "events", "alerts", "stills")]

_NEEDED_ONLY_TO = {
    "+info": "check maxmemory-policy",
    "+scan": "rebuild a lost index",
    "+subscribe": "serve /v1/stream, find overlays or keep evidence",
    "+asking": "follow a slot while it is moved",
    "+unlink": "delete or expire an agent",
    "+hdel": "delete a rule or a silence",
    "+xrevrange": "list scores newest first",
    STILLS_TOPIC: "find overlays or keep evidence",
}
"""The permissions that a server can start without, and what it then cannot do."""
_FOR_DELIVERY = ("+xdel", "+xlen", "+xtrim", f"~{_DELIVERY}:*")

_CHECK_ACL = """
if not redis.acl_check_cmd then return false end
local allowed = {}
for i, call in ipairs(ARGV) do
  local words = {}
  for word in string.gmatch(call, '%S+') do words[#words + 1] = word end
  -- A command that has been renamed or removed raises an error.
  local is_known, is_allowed = pcall(redis.acl_check_cmd, unpack(words))
  allowed[i] = is_known and is_allowed and 1 or 0
end
return allowed
"""


class AclRequirements:
    """The permissions that one server needs, given its settings."""

    def __init__(self, *, publishes_scores: bool, delivers_alerts: bool) -> None:
        self._unused = {"+hscan"}  # Only `rrvqm token` uses it.
        if not publishes_scores:
            self._unused.add(f"&{keys.topic('scores')}")
        if not delivers_alerts:
            self._unused.update(_FOR_DELIVERY)

    def refusal(self, missing: Collection[str]) -> str | None:
        """Returns why the server cannot work without the `missing` rules, or None if it can."""
        needed = [rule for rule in missing if rule not in self._unused]
        if all(rule in _NEEDED_ONLY_TO for rule in needed):
            return None
        named = []
        for sign, what in ("+", "commands"), ("~", "keys"), ("&", "pub/sub channels"):
            if names := [rule[1:] for rule in needed if rule[0] == sign]:
                listed = ", ".join(names)
                named.append(f"the {what} {listed.upper() if sign == '+' else listed}")
        return (
            f"the Redis user may not use {', or '.join(named)}: "
            f"add `{' '.join(needed)}` to its ACL, as in docs/operating.md"
        )

    @staticmethod
    def warnings(missing: Collection[str]) -> list[str]:
        """Returns a warning for each missing permission that disables only one feature."""
        return [
            f"the Redis user may not {_action(rule)}, so the server cannot "
            f"{_NEEDED_ONLY_TO[rule]}: add `{rule}` to its ACL"
            for rule in missing
            if rule in _NEEDED_ONLY_TO
        ]


def _action(rule: str) -> str:
    return f"run {rule[1:].upper()}" if rule[0] == "+" else f"use the pub/sub channel {rule[1:]}"


async def find_missing(node: Any, *, is_cluster: bool) -> list[str]:
    """Returns the ACL rules that the user lacks on one node. Raises redis-py's errors.

    Redis 6.2 cannot check a command without running it, so there only a missing EVAL is found.
    """
    commands = _COMMANDS | (_CLUSTER_COMMANDS if is_cluster else {})
    calls = {
        (rule, family): call.replace(_KEY, key)
        for rule, call in commands.items()
        for family, (_, key) in _KEYS.items()
    }
    for channel in _CHANNELS:
        calls["+publish", f"&{channel}"] = f"PUBLISH {channel} message"
        calls["+subscribe", f"&{channel}"] = f"SUBSCRIBE {channel}"
    try:
        allowed = await node.execute_command("EVAL", _CHECK_ACL, 0, *calls.values())
    except NoPermissionError:
        return ["+eval"]
    except ResponseError:
        return []  # A proxy may refuse a script that names no key.
    return _explain(dict(zip(calls, map(bool, allowed), strict=True))) if allowed else []


def _explain(allowed: Mapping[tuple[str, str], bool]) -> list[str]:
    """Works out the missing rules from which (command, keys or channel) pairs are allowed.

    Redis does not say why it refuses a pair. If a command is refused with every key family or
    channel, its own rule is missing. Otherwise the rule for those keys or that channel is.
    """
    commands = dict.fromkeys(command for command, _ in allowed)
    usable = {command for (command, _), is_allowed in allowed.items() if is_allowed}
    keyed = {rule for rule, call in _COMMANDS.items() if _KEY in call}
    missing, not_at_fault = [], set()
    if not usable & {"+set", "+hset", "+xadd", "+zadd"}:
        missing.append(ALL_KEYS)
    # If every command of a group is refused, the keys or the channels are the likely cause.
    for group in keyed, {"+publish", "+subscribe"}:
        if not usable & group:
            not_at_fault |= group
    missing += [
        family
        for family, (command, _) in _KEYS.items()
        if command in usable and not allowed[command, family]
    ]
    missing += [
        rule
        for rule in (f"&{channel}" for channel in _CHANNELS)
        if not (allowed["+publish", rule] or allowed["+subscribe", rule])
    ]
    return [command for command in commands if command not in usable | not_at_fault] + missing
