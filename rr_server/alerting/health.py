"""How a source or a receiver is doing: one class, and the reason in words.

Everything that shows or counts an agent's state reads it from here. `of_agent` gives the present,
for the API. The reports add up the past from its two parts, `of_score` and `of_event`.
"""

from typing import NamedTuple

from rr_server.clock import Calendar
from rr_server.fields import moment
from rr_server.fleet.records import Record, StoredAgent, decode_score
from rrvqm.documents import AgentHealth, HealthClass
from rrvqm.model.pooling import rating
from rrvqm.schema import Audio, Event

MIN_GOOD_COVERAGE = 0.5
"""A score of less than this share of its window can show damage, but cannot show that there was
none. The default `low_coverage` rule fires at the same level."""


class _Finding(NamedTuple):
    class_: HealthClass
    name: str
    """The name of the state, event or metric that shows it, where there is one."""
    reason: str = ""
    since_s: float | None = None


_WORST_FIRST = ("stopped", "no_signal", "bad", "degraded", "not_measured", "good")
_OF_RATING: dict[str, HealthClass] = {
    "excellent": "good",
    "good": "good",
    "fair": "degraded",
    "poor": "bad",
    "bad": "bad",
}
_FINDINGS = {
    finding.name: finding
    for finding in (
        _Finding("stopped", "stopped"),
        _Finding("no_signal", "no_signal", "no signal"),
        _Finding("bad", "mismatch", "another programme"),
        _Finding("bad", "black", "black picture"),
        _Finding("bad", "freeze", "frozen picture"),
        _Finding("bad", "audio_lost", "lost sound"),
        _Finding("bad", "audio_mismatch", "wrong sound"),
        _Finding("degraded", "audio_missing", "missing sound"),
        _Finding("not_measured", "offline", "its agent is silent"),
        _Finding("not_measured", "waiting_for_source", "no source to compare with"),
        _Finding("not_measured", "aligning", "looking for its place in the source"),
        _Finding("not_measured", "data_gap", "a gap in the data"),
        _Finding("not_measured", "no_score", "waiting for the first score"),
        _Finding("not_measured", "stale", "scores have stopped coming"),
    )
}
_STATE_DURING = {"signal_lost": "no_signal", "content_mismatch": "mismatch"}
"""These events last for as long as the receiver is in that state."""


def of_agent(agent: StoredAgent, now_s: float, calendar: Calendar) -> AgentHealth:
    """The worse of the picture and the sound decides the class, and the reason names both."""
    record, state = agent.record, agent.state(now_s)
    since_s = record.link.seen_s if agent.is_lost(now_s) else record.since_s
    if record.stopped:
        findings = [_found("stopped", since_s)]
    elif agent.subject.receiver is None:
        findings = [_of_source(record, state, since_s)]
    else:
        findings = _of_receiver(agent, state, since_s, now_s)
    findings.sort(key=lambda one: _WORST_FIRST.index(one.class_))
    worst = findings[0]
    return AgentHealth(
        class_=worst.class_,
        reason="; ".join(one.reason for one in findings if one.reason),
        finding=worst.name,
        since=None if worst.since_s is None else moment(calendar.unix_ms(worst.since_s) / 1000),
    )


def of_score(vqm: float, coverage: float = 1.0, audio: Audio | None = None) -> HealthClass:
    """The class of a receiver that has this score, and no fault."""
    class_ = _of_picture(vqm, coverage).class_
    sound = _of_measured_sound(audio)
    return min(class_, sound.class_, key=_WORST_FIRST.index) if sound else class_


def of_event(event: Event) -> HealthClass | None:
    """The best class that a receiver can have during an event, or None if it is no fault."""
    finding = _FINDINGS.get(_name_of(event))
    return finding.class_ if finding else None


def _of_source(record: Record, state: str, since_s: float) -> _Finding:
    if state == "offline":
        return _found(state, since_s)._replace(class_="bad")  # The whole channel goes unmeasured.
    if state == "no_signal":
        return _found(state, since_s)
    # The programme itself may be black, still or silent.
    if fault := _picture_fault(record):
        return fault._replace(class_="degraded")
    if record.audio_state == "lost":
        return _Finding("degraded", "audio_lost", "silence", _start_s(record, "audio_lost"))
    return _Finding("good", "live")


def _of_receiver(agent: StoredAgent, state: str, since_s: float, now_s: float) -> list[_Finding]:
    """The picture's finding, and then the sound's if it has one."""
    record = agent.record
    scored_s = record.scored_ms / 1000
    is_current = state in ("locked", "coasting") and not agent.is_stale(now_s)
    score = decode_score(agent.score, agent.subject) if is_current else None
    if diagnosis := agent.diagnosis(now_s):
        picture = _Finding("not_measured", "diagnosis", diagnosis, max(since_s, scored_s))
    elif state in _FINDINGS:
        picture = _found(state, since_s)
    elif fault := _picture_fault(record):
        picture = fault
    elif score is None:
        picture = _found("stale", scored_s) if agent.score else _found("no_score", since_s)
    else:
        # The model reads an overlay as blur and blocking, which would point at the encoder.
        cause = score.cause if _start_s(record, "overlay") is None else "an overlay"
        picture = _of_picture(score.vqm, score.coverage, cause)
    # Without video the sound's state is only the last known, and another programme has other sound.
    if state in ("offline", "no_signal", "mismatch"):
        return [picture]
    sound = _sound_fault(record) or _of_measured_sound(score.audio if score else None)
    return [picture, sound] if sound else [picture]


def _of_picture(vqm: float, coverage: float, cause: str = "") -> _Finding:
    if (class_ := _OF_RATING[rating(vqm)]) != "good":
        return _Finding(class_, "vqm", cause)
    if coverage < MIN_GOOD_COVERAGE:
        return _Finding("not_measured", "coverage", "too few frames could be scored")
    return _Finding("good", "vqm")


def _of_measured_sound(audio: Audio | None) -> _Finding | None:
    if audio and audio.loudness_change_db and audio.has_wrong_level:
        side = "loud" if audio.loudness_change_db > 0 else "faint"
        reason = f"sound {abs(audio.loudness_change_db):.0f} dB too {side}"
        return _Finding("degraded", "audio_loudness_change_db", reason)
    if audio and audio.offset_ms and audio.is_out_of_step:
        side = "late" if audio.offset_ms > 0 else "early"
        reason = f"sound {abs(audio.offset_ms):.0f} ms {side}"
        return _Finding("degraded", "audio_offset_ms", reason)
    return None


def _picture_fault(record: Record) -> _Finding | None:
    for name in ("black", "freeze"):
        if (start_s := _start_s(record, name)) is not None:
            return _found(name, start_s)
    return None


def _sound_fault(record: Record) -> _Finding | None:
    if record.audio_state in ("lost", "mismatch"):
        name = f"audio_{record.audio_state}"
        fault = _found(name, _start_s(record, name))
        details = ", ".join(event.detail for event in _open(record, "audio_lost") if event.detail)
        return fault._replace(reason=f"{fault.reason} ({details})") if details else fault
    if (start_s := _start_s(record, "audio_missing")) is not None:
        return _found("audio_missing", start_s)
    return None


def _found(name: str, since_s: float | None) -> _Finding:
    return _FINDINGS[name]._replace(since_s=since_s)


def _start_s(record: Record, name: str) -> float | None:
    """When the oldest open event of that name began, or None if there is none."""
    return min((event.start for event in _open(record, name)), default=None)


def _open(record: Record, name: str) -> list[Event]:
    return [event for event in record.events if _name_of(event) == name]


def _name_of(event: Event) -> str:
    return "audio_missing" if event.never_had_sound else _STATE_DURING.get(event.type, event.type)
