"""A session's results as they travel in a `Report`, and back."""

from msgspec.structs import asdict

from rrvqm.detection.sound.status import SoundStatus
from rrvqm.model.pooling import WEIGHTS, mos, rating
from rrvqm.results import Score
from rrvqm.scoring.session import ReceiverSession
from rrvqm.wire.fields import MAX_TEXT_CHARACTERS
from rrvqm.wire.report import (
    MAX_LOSS_SPANS,
    MAX_OPEN_EVENTS,
    ReportedCalibration,
    ReportedEvent,
    ReportedScore,
    ReportedSearch,
    ReportedSound,
    Status,
)


def report_score(score: Score) -> ReportedScore:
    return ReportedScore.of(score, parameters=tuple(score.parameters[name] for name in WEIGHTS))


def read_score(score: ReportedScore) -> Score:
    values = score.values()
    parameters = dict(zip(WEIGHTS, values.pop("parameters"), strict=True))
    return Score(
        **values,
        mos=mos(values["vqm"]),
        rating=rating(values["vqm"]),
        parameters=parameters,
        contributions={name: WEIGHTS[name] * value + 0.0 for name, value in parameters.items()},
    )


# TEMPORARY: callers use `.of` and `.result()`.
report_event, read_event = ReportedEvent.of, ReportedEvent.result
read_calibration, read_search = ReportedCalibration.result, ReportedSearch.result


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
        ReportedCalibration.of(calibration) if calibration else None,
        ReportedSearch.of(search) if search else None,
        session.damage or None,
        tuple(map(ReportedEvent.of, session.event_log.open.values()))[:MAX_OPEN_EVENTS],
        tuple(session.loss.spans[-MAX_LOSS_SPANS:]),
    )


def read_sound(sound: ReportedSound) -> SoundStatus:
    return SoundStatus(**asdict(sound))
