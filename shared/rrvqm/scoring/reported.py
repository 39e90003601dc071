"""A session's results as they travel in a `Report`, and back."""

from typing import Any

from msgspec import Struct
from msgspec.structs import astuple

from rrvqm.alignment.lock_search import LockSearch
from rrvqm.detection.sound.status import SoundStatus
from rrvqm.model.pooling import WEIGHTS, mos, rating
from rrvqm.results import Audio, Calibration, Event, Score
from rrvqm.scoring.session import ReceiverSession
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.report import (
    MAX_LOSS_SPANS,
    MAX_OPEN_EVENTS,
    ReportedAudio,
    ReportedCalibration,
    ReportedEvent,
    ReportedScore,
    ReportedSearch,
    ReportedSound,
    Status,
)


def report_score(score: Score) -> ReportedScore:
    parameters: Any = tuple(score.parameters[name] for name in WEIGHTS)
    return ReportedScore(
        score.time,
        score.profile,
        score.vqm,
        score.vqm_error,
        parameters,
        score.cause,
        score.source_run,
        score.source_frames,
        score.window_s,
        score.coverage,
        ReportedCalibration(*_fields(score.calibration)),
        ReportedAudio(*_fields(score.audio)) if score.audio else None,
    )


def read_score(score: ReportedScore) -> Score:
    parameters = dict(zip(WEIGHTS, score.parameters, strict=True))
    return Score(
        profile=score.profile,
        vqm=score.vqm,
        vqm_error=score.vqm_error,
        mos=mos(score.vqm),
        rating=rating(score.vqm),
        parameters=parameters,
        contributions={name: WEIGHTS[name] * value + 0.0 for name, value in parameters.items()},
        cause=score.cause,
        source_run=score.source_run,
        source_frames=score.source_frames,
        window_s=score.window_s,
        coverage=score.coverage,
        calibration=read_calibration(score.calibration),
        audio=Audio(*astuple(score.audio)) if score.audio else None,
        time=score.time,
    )


def report_event(event: Event) -> ReportedEvent:
    return ReportedEvent(*_fields(event))


def read_event(event: ReportedEvent) -> Event:
    return Event(*astuple(event))


def report_status(session: ReceiverSession, diagnosis: str | None) -> Status:
    state, calibration, search = session.state, session.calibration, session.search
    assert state != "offline"
    sound = session.sound.status if session.sound else SoundStatus()
    return Status(
        state,
        ReportedSound(sound.state, sound.checked_until_s, sound.is_heard, sound.is_matched),
        session.source_run,
        session.delay_s,
        session.checked_until_s,
        diagnosis and diagnosis[:MAX_TEXT_CHARACTERS],
        session.may_predate_source,
        ReportedCalibration(*_fields(calibration)) if calibration else None,
        ReportedSearch(*_fields(search)) if search else None,
        session.damage or None,
        tuple(map(report_event, session.event_log.open.values()))[:MAX_OPEN_EVENTS],
        tuple(session.loss.spans[-MAX_LOSS_SPANS:]),
    )


def read_calibration(calibration: ReportedCalibration) -> Calibration:
    return Calibration(*astuple(calibration))


def read_sound(sound: ReportedSound) -> SoundStatus:
    return SoundStatus(*astuple(sound))


def read_search(search: ReportedSearch) -> LockSearch:
    return LockSearch(*astuple(search))


def _fields(result: Struct) -> list[Any]:
    """Its values in order. A text that is too long for the wire is cut."""
    return [one[:MAX_TEXT_CHARACTERS] if isinstance(one, str) else one for one in astuple(result)]
