"""The few words that say what is wrong, and which of them says most."""

from rr_server.models.rules import MEASURES, SOUND_MEASURES
from rrvqm.scoring.cause import PACKET_LOSS

QUALITY_METRICS = frozenset(MEASURES) - {"delay_s", "coverage", "picture_lost", *SOUND_MEASURES}

_OF_METRIC = {
    "signal_lost": "no signal",
    "agent_silent": "silent agent",
    "content_mismatch": "wrong programme",
    "black": "black picture",
    "freeze": "frozen picture",
    "overlay": "overlay",
    "audio_lost": "lost sound",
    "audio_missing": "missing sound",
    "audio_mismatch": "wrong sound",
    "audio_offset_ms": "lip-sync error",
    "audio_loudness_change_db": "change of loudness",
    "not_measured": "no score",
    "coverage": "low coverage",
    "data_gap": "lost measurements",
    "probe_overloaded": "overloaded agent",
    "delay_s": "unusual delay",
    "delay_changed": "change of delay",
    "format_changed": "change of format",
    "geometry_changed": "change of geometry",
    "picture_lost": "cropped picture",
}
_UNNAMED_DAMAGE = "poor quality"
_DAMAGE = "damage"
_MOST_TELLING_FIRST = (
    *map(_OF_METRIC.get, ("signal_lost", "agent_silent", "content_mismatch", "black")),
    PACKET_LOSS,
    _OF_METRIC["freeze"],
    _OF_METRIC["audio_lost"],
    _OF_METRIC["overlay"],
    _DAMAGE,
)
"""Each of these can bring about those after it, and any that is not listed."""


def cause_of(metric: str, score_cause: str = "") -> str:
    """`score_cause` is what the score, or the alert that it raised, gives as its cause."""
    if metric in QUALITY_METRICS or score_cause == PACKET_LOSS:
        return score_cause or _UNNAMED_DAMAGE
    return _OF_METRIC.get(metric, metric)


def kind_of(cause: str) -> str:
    """The same for causes that may be one fault. One receiver's blur is another's blocking."""
    return cause if cause == PACKET_LOSS or cause in _OF_METRIC.values() else _DAMAGE


def rank_of(cause: str) -> int:
    """Lower for the cause that says more."""
    kind = kind_of(cause)
    return (*_MOST_TELLING_FIRST, kind).index(kind)
