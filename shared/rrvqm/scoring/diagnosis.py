"""Why a receiver that shows its source's programme gets no score."""

from rrvqm.model.ignoring import nothing_left
from rrvqm.scoring.session import ReceiverSession
from rrvqm.wire.spec import FeatureSpec


def diagnose(session: ReceiverSession, spec: FeatureSpec | None) -> str | None:
    """The session's diagnosis or, while it is locked, whether its pins rule out any score.

    `spec` is that of the run that it follows.
    """
    if session.pins.ignore and spec is not None and session.state in ("locked", "coasting"):
        return nothing_left(spec.format, session.valid_region, session.pins.ignore)
    return session.diagnosis
