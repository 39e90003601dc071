"""Decides how many agents each worker should give up, so that all have about as many."""

from collections.abc import Sequence

_TOLERANCE = 0.1
"""Agents are moved only while the fullest and the emptiest worker differ by more than this share of
the mean. A move loses nothing, but it costs a reconnection, so agents that come and go cause none.
"""
MAX_MOVES = 50
"""The most agents that one worker gives up, or gains, at a time. Each resumes from its stored
state, and this keeps that work from delaying the scores of the others."""


def surplus(agents: Sequence[int]) -> list[int]:
    """Takes each worker's number of agents, and returns how many it should give up now."""
    left, given, gained = list(agents), [0] * len(agents), [0] * len(agents)
    if not left or max(left) - min(left) <= _TOLERANCE * sum(left) / len(left):
        return given
    while True:
        fullest, emptiest = left.index(max(left)), left.index(min(left))
        if left[fullest] - left[emptiest] <= 1 or MAX_MOVES in (given[fullest], gained[emptiest]):
            return given
        left[fullest] -= 1
        left[emptiest] += 1
        given[fullest] += 1
        gained[emptiest] += 1
