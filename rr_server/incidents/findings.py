"""Says where an incident begins, what is wrong, and what its receivers have in common."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from rr_server.incidents.causes import rank_of
from rr_server.models.stored_incident import SOURCE, Findings, Member

_CHANNEL_WIDE_SHARE = 0.5
"""If more than this share of the receivers that hang from the source go bad together, the fault is
placed at the source's end. It is most likely in the encoder that they share."""


class Peer(NamedTuple):
    """A receiver of the incident's channel."""

    upstream: str | None
    labels: Mapping[str, str]
    is_healthy: bool
    """It is being scored, and has no alert, not even a pending one."""


def findings_of(members: Collection[Member], peers: Mapping[str, Peer]) -> Findings:
    """`peers` are all of the channel's receivers. They are needed only if `needs_peers`."""
    first = min(members, key=lambda one: (one.depth_of(one.origin), one.onset_s, one.id))
    origins = {one.origin: _above(one, one.origin) for one in members}
    receivers = receivers_of(members)
    from_origin = [one for one in members if one.origin == first.origin]
    cause = min(
        from_origin, key=lambda one: (one.point != one.origin, rank_of(one.cause), one.onset_s)
    ).cause

    origin, below = first.origin, len(set(receivers) - origins.keys())
    if len(origins) == 1 or origin == SOURCE:
        where, below = f"at {_named(origin)}", len(set(receivers) - {origin})
    else:
        where = f"at {len(origins)} receivers together, first at {origin}"
        shared = _nearest_shared(list(origins.values()))
        fed_by_source = sum(peer.upstream is None for peer in peers.values())
        direct = sum(path == (SOURCE,) for path in origins.values())
        if direct > max(_CHANNEL_WIDE_SHARE * fed_by_source, 1):
            origin, where = SOURCE, f"at {len(origins)} receivers together"
        where += f", so most likely on a path that they share after {_named(shared)}"
    summary = f"{cause[:1].upper()}{cause[1:]} {where}."
    if below:
        summary += f" It reaches {below} {'receiver' if below == 1 else 'receivers'} below."
    labels = shared_labels(members, peers)
    if labels:
        listed = " and ".join(f"{key}={value}" for key, value in labels.items())
        summary += f" Every affected receiver has {listed}, and no healthy one does."
    return Findings(origin, cause, summary, labels)


def needs_peers(members: Collection[Member]) -> bool:
    """Reading every receiver of a large channel is costly, and seldom changes the findings."""
    return len({one.origin for one in members}) > 1 or bool(_common_labels(members))


def receivers_of(members: Collection[Member]) -> list[str]:
    return sorted({point for one in members for point in (one.point, one.origin)} - {SOURCE})


def shared_labels(members: Collection[Member], peers: Mapping[str, Peer]) -> dict[str, str]:
    """The labels of all the alerting receivers that every healthy one lacks, if there is any."""
    affected = {one.point for one in members}
    healthy = [peer for name, peer in peers.items() if peer.is_healthy and name not in affected]
    elsewhere = {label for peer in healthy for label in peer.labels.items()}
    return dict(sorted(_common_labels(members) - elsewhere)) if healthy else {}


def _common_labels(members: Collection[Member]) -> set[tuple[str, str]]:
    """One receiver shares nothing."""
    affected = {one.point: set(one.labels.items()) for one in members if one.point != SOURCE}
    return set.intersection(*affected.values()) if len(affected) > 1 else set()


def _above(member: Member, point: str) -> tuple[str, ...]:
    return member.path[len(member.path) - member.depth_of(point) :]


def _nearest_shared(paths: Sequence[tuple[str, ...]]) -> str:
    return next(point for point in paths[0] if all(point in path for path in paths))


def _named(point: str) -> str:
    return "the source" if point == SOURCE else point
