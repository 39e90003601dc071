"""Decides which of a channel's source agents has the channel, and which stand by."""

import secrets

from rr_server.store.subjects import Holder
from rrvqm.wire.messages import Hello

_GIVEN_UP_S = 6.0
"""An agent with video takes over from one that has sent nothing for this long. It is long enough to
reconnect in, and with the second between a standby's requests it is well within 10 s."""
_GIVEN_UP_FOR_NO_VIDEO_S = 20.0
"""An agent without video waits this long, since it would raise `signal_lost`. That is time for the
other to notice a dead link and reconnect, or to be restarted."""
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
        has_ended = record.stopped or link.has_ended
        has_no_signal = any(event.type == "signal_lost" for event in record.events)
        is_restart = now_s - hello.run_age_s > link.active_s
        if has_video and (has_ended or has_no_signal or (is_restart and not link.connected)):
            return False
        # One without video that has been standing by leaves the holder time to start again.
        if is_restart and (has_ended or (has_no_signal and not link.connected)):
            return False
        active_s = max(active_s, link.active_s)
    return now_s - active_s < (_GIVEN_UP_S if has_video else _GIVEN_UP_FOR_NO_VIDEO_S)
