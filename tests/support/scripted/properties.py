"""Checks the three properties of alerting, from a history and from what the API showed.

A fault that outlasts its rule has a firing alert (`missed`), no alert fires without a cause
(`unfounded`), and the webhook hears of each one that fires (`undelivered`).
"""

from rr_server.subject import Subject
from tests.support.scripted.history import (
    AGENT_FAULTS,
    RECEIVERS,
    SERVERS,
    SOURCE,
    VIDEO_FAULTS,
)

_NOTICE_S = 6
"""How late an alert may fire: frames are held for 3 s, and then judged and stored."""
_RECONNECT_S = 16
"""A dead link is given up after 12 s, and tried again within 4 s."""
_SWEEP_S = 16
"""A record whose server has died is taken over after 15 s."""
_SOURCE_WAIT_S = 55
"""How long a receiver's frames wait for a source that has gone silent."""
_FRESH_S = 10
"""How old a score must be before a receiver counts as not measured."""
_WINDOW_S = 8
_EDGE_S = 0.25
"""An event's length may be a frame out at each end."""
_UNANNOUNCED = ("killed", "hung", "link_cut", "pipe_died")
_STANDBY_WAIT_S = 22
_RETRY_S = 30
"""The longest pause before a notification is tried again."""
_UNHEARD = (*AGENT_FAULTS, "pipe_died", "snapshot_lost", "record_lost")


def missed(history, outcome):
    """Each fault that outlasted its rule while no alert was firing for it, in words."""
    found = []
    for fault in history.faults:
        if (rule := _rule_of(fault, history, outcome.rules)) is None:
            continue
        quiet_s = [
            second
            for second, firing in enumerate(outcome.firing)
            if fault.holds_at(second)
            and _is_due(history, outcome.rules, fault, rule, second)
            and not any(alert["where"] in (fault.where, SOURCE) for alert in firing)
        ]
        if quiet_s:
            found.append(f"nothing fired for {fault} from {quiet_s[0]} s to {quiet_s[-1]} s")
        alerts = [a for a in outcome.alerts if a["metric"] == rule.metric and _meets(a, fault)]
        is_longer = fault.end_s - fault.start_s > rule.for_s + _EDGE_S
        if is_longer and _is_alone(history, fault) and not any(a["notified"] for a in alerts):
            found.append(f"nobody was told of {fault}")
        found += [
            f"{alert} reads as a recovery during {fault}"
            for alert in alerts
            if alert["reason"] == "recovered" and fault.start_s + 3 < alert["end"] < fault.end_s - 1
        ]
    return found


def unfounded(history, outcome):
    """Each alert that fired without cause, and all that is still open after the last fault."""
    found = [
        f"{alert} has no cause"
        for alert in outcome.alerts
        if alert["fired"] is not None and not _has_cause(history, outcome.rules, alert)
    ]
    left = [*outcome.firing[-1], *(event for event in outcome.events if event["end"] is None)]
    return found + [f"{item} never ends" for item in left]


def undelivered(history, outcome):
    """Each notified alert of which the webhook did not hear in time, in order, with its end.

    A destination that calls a body bad is sure to get only what is still firing afterwards.
    """
    found = []
    for alert in outcome.alerts:
        heard = [
            (at_s, one["state"]) for at_s, one in outcome.delivered if one["id"] == alert["id"]
        ]
        states = list(dict.fromkeys(state for _, state in heard))
        fired_s, end_s = alert["fired"] or 0, alert["end"] or len(outcome.firing)
        blocks = [f for f in history.faults if f.where in ("webhook", "redis", *SERVERS)]
        free_s = max([0, *(f.end_s + _RETRY_S for f in blocks if f.start_s < end_s + _RETRY_S)])
        if end_s > len(outcome.firing) - _NOTICE_S and states == ["firing"]:
            states.append("resolved")  # Its end is not due yet.
        if not alert["notified"]:
            is_right = not heard
        elif any(
            f.kind == "400" and f.start_s < end_s + _RETRY_S and fired_s < f.end_s for f in blocks
        ):
            is_right = end_s < free_s or "firing" in states
        else:
            is_right = states == ["firing", "resolved"] and heard[0][0] < max(
                fired_s + _SOURCE_WAIT_S, free_s
            )
        if not is_right:
            found.append(f"the webhook heard {heard} of {alert}")
    return found


def _rule_of(fault, history, rules):
    """The rule that this fault breaches, if there is one."""
    if fault.kind in VIDEO_FAULTS:
        rule = rules[
            "source_freeze" if (fault.where, fault.kind) == (SOURCE, "freeze") else fault.kind
        ]
    elif fault.start_s <= 0:
        return None  # An agent that has never connected is unknown.
    elif fault.where == SOURCE and history.standby:
        # A standby without video takes over late, and then reports that.
        if history.standby == "video" or rules["signal_lost"].role == "receiver":
            return None
        rule = rules["source_silent"].model_copy(update={"for_s": _STANDBY_WAIT_S})
    elif fault.where in (SOURCE, *RECEIVERS) and fault.kind in _UNANNOUNCED:
        rule = rules["source_silent" if fault.where == SOURCE else "receiver_silent"]
    else:
        return None
    subject = Subject("", None if fault.where == SOURCE else fault.where)
    return rule if rule.applies_to(subject, {}) else None


def _is_due(history, rules, fault, rule, time_s):
    """Whether the fault has outlasted its rule, counted from when the monitor could see it."""
    involved = {fault.where, "redis", *SERVERS} | (
        {SOURCE} if fault.kind in VIDEO_FAULTS else set()
    )
    troubles = [
        other
        for other in history.faults
        if other.where in involved
        and other is not fault
        and (other.kind not in VIDEO_FAULTS or other.where != fault.where)
        and other.start_s <= time_s
    ]
    now = {(other.where, other.kind) for other in troubles if other.holds_at(time_s)}
    down = {where for where, _ in now}
    if "redis" in down or down >= set(SERVERS) or (fault.where, "stopped") in now:
        return False
    since_s, wait_s = max(fault.start_s, 0), rule.for_s + _NOTICE_S
    for other in troubles:
        if not other.holds_at(time_s):
            since_s = max(since_s, other.end_s + _RECONNECT_S + history.delay_s(fault.where))
            if fault.kind == "freeze":
                # Without a lock, a frozen picture shows as one that is not the source's.
                wait_s = max(wait_s, rules["content_mismatch"].for_s + _NOTICE_S)
        elif other.where in SERVERS:
            since_s = max(since_s, other.start_s + _SWEEP_S)
        else:
            since_s = max(since_s, other.start_s)
            wait_s = max(wait_s, _blind_s(rules, fault, other) + _NOTICE_S)
    return time_s >= since_s + wait_s


def _blind_s(rules, fault, other):
    """How long `fault` may go without an alert while `other` lasts too."""
    if other.where == fault.where:
        rule = rules["source_silent" if fault.where == SOURCE else "receiver_silent"]
        return rule.for_s if rule.enabled else float("inf")
    if other.kind == "stopped" and fault.kind == "signal_lost":
        return rules["signal_lost"].for_s + 3
    if other.kind in _UNHEARD and other.kind != "stopped":
        if rules["source_silent"].enabled:
            return rules["source_silent"].for_s
        return _SOURCE_WAIT_S + _FRESH_S + rules["not_measured"].for_s
    if other.kind == "signal_lost" or fault.kind == "signal_lost":
        return rules["signal_lost"].for_s + 5 + 10
    # A picture cannot be judged without the source's, so all that can be said is that.
    return _FRESH_S + rules["not_measured"].for_s + 10


def _is_alone(history, fault):
    return not any(
        other is not fault
        and other.where in (fault.where, SOURCE, "redis", *SERVERS)
        and other.start_s < fault.end_s + _NOTICE_S
        and fault.start_s < other.end_s + _RECONNECT_S + history.delay_s(fault.where)
        for other in history.faults
    )


def _meets(alert, fault):
    """Whether the alert was up while the fault lasted, at the same place."""
    end_s = alert["end"] or float("inf")
    return alert["where"] == fault.where and alert["start"] < fault.end_s and fault.start_s < end_s


def _has_cause(history, rules, alert):
    where, metric, for_s = alert["where"], alert["metric"], rules[alert["rule"]].for_s
    if metric in ("signal_lost", "black", "freeze"):
        spans = _spans(history, where, [metric], inherited=metric != "freeze")
        if (where, metric, history.standby) == (SOURCE, "signal_lost", "no_video"):
            # It has had no video since it started, and takes over if the other is not heard.
            unheard = _spans(history, where, _UNHEARD, tail_s=_RECONNECT_S)
            spans += [(0, end_s) for start_s, end_s in unheard]
    elif metric == "agent_silent":
        spans = _spans(history, where, _UNHEARD, tail_s=_RECONNECT_S)
    elif metric == "content_mismatch":
        # An agent that starts on a frozen or black picture cannot tell it from another programme.
        spans = _spans(history, where, VIDEO_FAULTS[1:], tail_s=2)
    else:
        spans = _spans(history, where, [*VIDEO_FAULTS, *_UNHEARD], True, _WINDOW_S + _RECONNECT_S)
    return any(
        start_s - _EDGE_S <= alert["fired"] - for_s and alert["fired"] <= end_s + _EDGE_S
        for start_s, end_s in spans
    ) or (metric == "agent_silent" and _was_unheard_from(spans, alert))


def _was_unheard_from(spans, alert):
    """Silence counts from the last checkpoint, which may be a little before the fault."""
    return any(
        start_s - 2 <= alert["start"] and alert["fired"] <= end_s for start_s, end_s in spans
    )


def _spans(history, where, kinds, inherited=False, tail_s=0):
    """The times at which such faults showed at `where`, joined where they touch."""
    times = []
    for fault in history.faults:
        if fault.kind in kinds and (fault.where == where or (inherited and fault.where == SOURCE)):
            late_s = 0 if fault.where == where else history.delay_s(where)
            times.append((fault.start_s + late_s * (not tail_s), fault.end_s + late_s + tail_s))
    joined = []
    for start_s, end_s in sorted(times):
        if joined and start_s <= joined[-1][1]:
            start_s, end_s = joined[-1][0], max(end_s, joined.pop()[1])
        joined.append((start_s, end_s))
    return joined
