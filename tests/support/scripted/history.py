"""Histories: lists of what goes wrong, where and when, written out or drawn at random."""

import random
from typing import NamedTuple

SOURCE = "source"
STANDBY = "standby"
RECEIVERS = ("near", "far")
SERVERS = ("a", "b")

VIDEO_FAULTS = ("signal_lost", "black", "freeze", "content_mismatch")
"""Each is named after the event that it causes. The last is a receiver's only."""
AGENT_FAULTS = ("killed", "stopped", "hung", "link_cut")
STEPS_S = {"back": -600.0, "far_back": -5 * 3600.0, "forwards": 45.0, "far_forwards": 3000.0}
REFUSALS = ("400", "401", "404", "503")
FIRST_S, LAST_S = 10, 50
"""Random faults begin between these times."""


class Fault(NamedTuple):
    """One fault, at an agent, at a server, at "redis", at a clock or at the webhook.

    An agent's `kind` is one of those above, or `snapshot_lost` or `record_lost`, which cut its link
    and meanwhile corrupt that stored field. It can also have `pipe_died`, and the source can have
    `input_lost`, which nobody else sees. A server is `killed`, `stopped` or `paused`, and Redis is
    `down`. The "wall" clock or the "redis_clock" takes one of `STEPS_S`, and the "webhook" answers
    one of `REFUSALS`.
    """

    where: str
    kind: str
    start_s: float
    end_s: float

    def holds_at(self, time_s):
        return self.start_s <= time_s < self.end_s


class History(NamedTuple):
    faults: tuple[Fault, ...]
    far_delay_s: float = 4.0
    rules: dict | None = None
    """Changes to the simulation's alert rules, by name."""
    self_scoring: tuple[str, ...] = ("far",)
    """The receivers that score themselves."""
    standby: str | None = None
    """A second source agent starts at 5 s. It has "video", or "no_video"."""

    def at(self, where, time_s):
        return [f for f in self.faults if f.where == where and f.holds_at(time_s)]

    def delay_s(self, where):
        return {SOURCE: 0.0, STANDBY: 0.0, "near": 0.3, "far": self.far_delay_s}[where]


def random_history(seed, *, is_healthy=False):
    """A healthy history has only routine trouble: restarts, and faults too short to alert."""
    rng, faults = random.Random(seed), []
    for _ in range(rng.randint(4, 9)):
        fault = _routine(rng) if is_healthy or rng.random() < 0.3 else _failure(rng, faults)
        if not any(_clash(fault, other, is_healthy) for other in faults):
            faults.append(fault)
    rules = {}
    if not is_healthy and rng.random() < 0.3:
        rules["signal_lost"] = {"role": "receiver"}
    if not is_healthy and rng.random() < 0.2:
        rules["source_silent"] = {"enabled": False}
    if rng.random() < 0.3:
        for name in ("signal_lost", "black", "freeze"):
            rules.setdefault(name, {})["clear_for_s"] = 0
    in_order, delay_s = tuple(sorted(faults, key=lambda f: f.start_s)), rng.choice([1, 4, 8])
    return History(in_order, delay_s, rules, (RECEIVERS[seed % 2],))


def rough_history(seed, *, is_healthy=False):
    """A random history, with stepped clocks, a pause, a dead pipe, a standby and refusals."""
    history, rng = random_history(seed, is_healthy=is_healthy), random.Random(f"rough {seed}")

    def fault(where, kinds, length_s):
        return _fault(where, rng.choice(kinds), rng.uniform(FIRST_S, LAST_S), length_s)

    faults = [*history.faults, fault("webhook", REFUSALS, rng.uniform(2, 40))]
    for clock in rng.choice([["wall"], ["redis_clock"], ["wall", "wall", "redis_clock"]]):
        faults.append(fault(clock, list(STEPS_S), 0))
    pause = fault("a", ["paused"], rng.choice([8, 40]))
    paused = [pause._replace(where=name) for name in rng.choice([["a"], SERVERS])]
    pipe = fault(rng.choice([SOURCE, *RECEIVERS]), ["pipe_died"], 40)
    for more in [paused] if is_healthy else [paused, [pipe]]:
        if not any(_clash(one, other, is_healthy) for one in more for other in faults):
            faults += more
    in_order = tuple(sorted(faults, key=lambda f: f.start_s))
    return history._replace(faults=in_order, standby=rng.choice([None, "video", "no_video"]))


def _routine(rng):
    agent, receiver = rng.choice([SOURCE, *RECEIVERS]), rng.choice(RECEIVERS)
    where, kind, least_s, most_s = rng.choice(
        [
            (receiver, "freeze", 0.6, 1.7),
            (receiver, "freeze", 0.6, 1.7),
            (agent, "black", 2, 5.5),
            (agent, "signal_lost", 2.5, 4.5),
            (agent, rng.choice(AGENT_FAULTS), 1, 4),
            (agent, "snapshot_lost", 1, 2),
            (rng.choice(SERVERS), rng.choice(["killed", "stopped"]), 1, 30),
            ("redis", "down", 1, 30),
        ]
    )
    return _fault(where, kind, rng.uniform(FIRST_S, LAST_S), rng.uniform(least_s, most_s))


def _failure(rng, earlier):
    start_s, agent = rng.uniform(FIRST_S, LAST_S), rng.choice([SOURCE, SOURCE, *RECEIVERS])
    open = [f for f in earlier if f.kind in VIDEO_FAULTS and f.end_s - f.start_s > 20]
    if open and rng.random() < 0.7:
        # Monitoring that fails in the middle of an outage is what is most likely to hide it.
        outage = rng.choice(open)
        where = rng.choice([outage.where, outage.where, SOURCE])
        start_s = rng.uniform(outage.start_s - 5, outage.start_s + 18)
        kind = rng.choice([*AGENT_FAULTS, "stopped", "stopped", "snapshot_lost", "record_lost"])
        return _fault(where, kind, start_s, rng.choice([1, 2, 3, 25, 60]))
    if not earlier or rng.random() < 0.6:
        kinds = VIDEO_FAULTS[:2] if agent == SOURCE else VIDEO_FAULTS
        kind = rng.choice([*kinds, "signal_lost"])
        return _fault(agent, kind, start_s, rng.choice([3, 7, 12, 30, 45, 45, 70]))
    return _fault(agent, rng.choice(AGENT_FAULTS), start_s, rng.choice([8, 25, 60]))


def _fault(where, kind, start_s, length_s):
    return Fault(where, kind, round(start_s, 1), round(start_s + length_s, 1))


def _clash(one, other, is_healthy):
    """A picture has one fault at a time, and so has a process. Brief faults must not add up."""
    are_video = {fault.kind in VIDEO_FAULTS for fault in (one, other)}
    is_shared = one.where == other.where or (are_video == {True} and is_healthy)
    margin_s = 20 if is_healthy else 8
    is_near = one.start_s < other.end_s + margin_s and other.start_s < one.end_s + margin_s
    return is_shared and is_near and len(are_video) == 1
