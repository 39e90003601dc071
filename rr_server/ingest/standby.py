"""Decides which of a channel's source agents has the channel, and which stand by."""

import secrets

from rr_server.store.subjects import Holder
from rrvqm.wire.messages import Hello

_GIVEN_UP_S = 6.0
"""An agent with video takes over from one that has sent nothing for this long. It is long enough to
reconnect in, and with the second between a standby's requests it is well within 10 s."""
_GIVEN_UP_FOR_NO_VIDEO_S = 16.0
"""An agent without video waits this long, since it would raise `signal_lost`. The other takes 12 s
to notice a dead link, and 4 s to reconnect."""
_KEPT_CHARACTERS = 48
"""This much of a run's name leaves room for a suffix."""


def run_to_claim(
    hello: Hello, holder: Holder | None, reachable_since_s: float, now_s: float
) -> str | None:
    """The name under which the agent's run gets the channel, or None if it has to stand by.

    A receiver never goes back to a run that it has left. So a run that may have had the channel
    before the present holder gets a new name.
    """
    again = f"{hello.run[:_KEPT_CHARACTERS]}-again-"
    if holder is None:
        return hello.run
    if holder.run == hello.run or holder.run.startswith(again):
        return holder.run
    if _keeps_channel(holder, hello, reachable_since_s, now_s):
        return None
    return again + secrets.token_hex(4) if now_s - hello.run_age_s < holder.claimed_s else hello.run


def _keeps_channel(holder: Holder, hello: Hello, reachable_since_s: float, now_s: float) -> bool:
    has_video = hello.spec is not None and not hello.has_lost_video
    active_s = max(holder.claimed_s, reachable_since_s)
    if (record := holder.record) is not None and record.run == holder.run:
        link = record.link
        if record.stopped or link.has_ended:
            return False
        if any(event.type == "signal_lost" for event in record.events):
            # Two agents without video would otherwise take the channel from each other in turn.
            if has_video or not link.connected:
                return False
        elif has_video and not link.connected and now_s - hello.run_age_s > link.active_s:
            return False  # It is the same agent, started again.
        active_s = max(active_s, link.active_s)
    return now_s - active_s < (_GIVEN_UP_S if has_video else _GIVEN_UP_FOR_NO_VIDEO_S)
