"""Lays a status out as lines of plain text. They still hold the server's own characters."""

from collections.abc import Iterator, Sequence

from rr_cli.status.summary import AgentStatus, ChannelStatus, Level, Status, count_levels
from rr_cli.terminal import counted
from rrvqm.client import Incident

_FEW_RECEIVERS = 30
"""With no more than this in all, every receiver is listed, as on the dashboard."""
_MAX_ITEMS = 10
"""Otherwise, the most incidents, channels or upstream problems that are listed."""
_MAX_IN_CHANNEL = 5
"""And the most receivers of one channel, of those that need attention."""
_SOUND_STATES = {"off": "-", "never": "none", "mismatch": "wrong"}


def lines(status: Status, *, everything: bool) -> Iterator[str]:
    """Unless `everything` is set, a large installation is cut down to its worst parts."""
    is_whole = everything or sum(status.levels.values()) <= _FEW_RECEIVERS
    limit = None if everything else _FEW_RECEIVERS if is_whole else _MAX_ITEMS
    yield _headline(status)
    if status.incidents:
        yield from ("", "Incidents")
        for incident in status.incidents[:limit]:
            yield from _incident(incident)
        yield from _rest(status.incidents, limit, "incident")
    for channel in status.channels[:limit]:
        yield ""
        yield from _channel(channel, is_whole)
    if hidden := status.channels[limit:] if limit else []:
        troubled = sum(any(agent.needs_attention for agent in one.agents) for one in hidden)
        more = counted(len(hidden), "more channel")
        yield from ("", f"And {more}, {troubled:,} in need of attention. --all lists them.")
    problems = [
        f"  {channel.channel}/{one.receiver}: {one.upstream_problem}"
        for channel in status.channels
        for one in channel.receivers
        if one.upstream_problem
    ]
    if problems:
        yield from ("", "Problems with --upstream", *problems[:limit])
        yield from _rest(problems, limit, "problem")
    if failing := [one for one in status.destinations if one.state != "ok" or one.dropped]:
        yield from ("", "Failing destinations")
        for one in failing:
            cause = one.cause or "it works again"
            yield f"  {one.name}: {cause}; {one.queued:,} queued, {one.dropped:,} dropped"


def _headline(status: Status) -> str:
    alerts = f"{counted(status.firing, 'alert')} firing" if status.firing else "No alert is firing"
    if not status.channels:
        return f"{alerts}. No agent has connected, so nothing is measured."
    failing = sum(one.state != "ok" for one in status.destinations)
    undelivered = f" {counted(failing, 'destination')} failing." if failing else ""
    return f"{alerts}. {_tally(status.levels)}.{undelivered}"


def _tally(levels: dict[Level, int]) -> str:
    parts = [f"{count:,} {_words(level)}" for level, count in levels.items() if count]
    receivers = counted(sum(levels.values()), "receiver")
    return f"{receivers}: {', '.join(parts)}" if parts else receivers


def _incident(incident: Incident) -> Iterator[str]:
    state = incident.state + (", silenced" if incident.silenced else "")
    since = f"{incident.start.astimezone():%Y-%m-%d %H:%M:%S %Z}"
    yield f"  {incident.channel}: {incident.severity}, {state}, since {since} (id {incident.id})"
    yield f"    {incident.summary}"
    if taken := incident.acknowledgement:
        by = f" by {taken.by}" if taken.by else ""
        yield f"    Acknowledged{by}{f': {taken.comment}' if taken.comment else ''}"


def _channel(channel: ChannelStatus, is_whole: bool) -> Iterator[str]:
    source, shown = channel.source, channel.receivers
    state = "no source"
    if source:
        state = f"source {'stopped' if source.level == 'stopped' else _words(source.state)}"
    yield f"{channel.channel} ({state}), {_tally(count_levels(shown))}"
    if not is_whole:
        shown = [one for one in shown if one.needs_attention][:_MAX_IN_CHANNEL]
    troubled_source = [source] if source and source.needs_attention else []
    if rows := [_row(agent) for agent in troubled_source + shown]:
        has_sound = any(one.audio_state not in (None, "off", "never") for one in channel.agents)
        headings = [name for name in rows[0] if has_sound or name != "SOUND"]
        yield from _table([headings, *([row[name] for name in headings] for row in rows)])
    if not is_whole and (
        more := sum(one.needs_attention for one in channel.receivers[len(shown) :])
    ):
        yield f"  and {more:,} more in need of attention"


def _row(agent: AgentStatus) -> dict[str, str]:
    alerts = [alert.rule + (" (silenced)" if alert.silenced else "") for alert in agent.alerts]
    return {
        "RECEIVER": agent.receiver or "(source)",
        "LEVEL": _words(agent.level),
        "STATE": _words(agent.state),
        "VQM": "-" if agent.vqm is None else f"{agent.vqm:.2f}",
        "SOUND": _sound(agent),
        "ALERTS": ", ".join(alerts) or "-",
        "CAUSE": agent.cause,
    }


def _sound(agent: AgentStatus) -> str:
    """The lip-sync and the change of loudness, or the state if there is neither."""
    state, figures = agent.audio_state or "off", []
    if state == "present" and (audio := agent.audio):
        if audio.offset_ms is not None:
            figures.append(f"{audio.offset_ms:+z.0f} ms")
        if audio.loudness_change_db is not None:
            figures.append(f"{audio.loudness_change_db:+z.1f} dB")
    return ", ".join(figures) or _SOUND_STATES.get(state, state)


def _table(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  " + "  ".join(map(str.ljust, row, widths)).rstrip()


def _rest(items: Sequence[object], limit: int | None, noun: str) -> Iterator[str]:
    if limit is not None and len(items) > limit:
        yield f"  and {counted(len(items) - limit, f'more {noun}')}"


def _words(keyword: str) -> str:
    return keyword.replace("_", " ")
