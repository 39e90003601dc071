"""Whether an encode may pass: the decision behind `compare --fail-above`."""

import math
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import get_args

from rrvqm import arguments
from rrvqm.comparison import Comparison, Failure
from rrvqm.defaults import DEFAULT_WINDOW_S
from rrvqm.errors import SettingError
from rrvqm.offline.report import event_text, lip_sync_text, score_text, unscored_text
from rrvqm.offline.unscored import EVENT_REASONS
from rrvqm.schema import EventType

_MISMATCH = "content_mismatch"
_LIVE_EVENTS = "signal_lost", "data_gap", "probe_overloaded"
ALLOWABLE = (
    *(name for name in get_args(EventType) if name not in _LIVE_EVENTS),
    *("audio_early", "audio_late", "audio_faint", "audio_loud", "unscored"),
)
"""Every kind of failure but `vqm`, for which there is the threshold."""

_SECOND_MARGIN_VQM = 0.4
"""A single second may be two ratings worse than the threshold, since one second's score is noisy.
It is judged at all because a window can hide it: a moment of a sharper programme earns a bonus."""
_MAX_UNSCORED_S = {"reference": 0.8, "processed": 2.0}
"""The longest stretch of each input that may go unscored. Encoders drop a few frames at the ends.
The processed video may have more over, since that is how a delay looks, and nothing is lost."""
_MAX_UNSCORED_FRAMES = 2.5
"""Two frames may be missing even at a rate so low that they last longer than that."""
_MIN_COVERAGE = 0.9
"""Stretches that are each short enough still fail if together they leave less than this scored."""


class Gate:
    """Says why comparisons fail, as `rrvqm compare --fail-above` does.

    Args:
        fail_above: The highest VQM that passes, for the whole video and for each rolling window.
        allow: The kinds of failure to overlook, such as `["overlay", "unscored"]`.

    Raises:
        SettingError: An argument is not usable.
    """

    def __init__(self, *, fail_above: float, allow: Iterable[str] = ()) -> None:
        is_number = isinstance(fail_above, Real) and not isinstance(fail_above, bool)
        if not is_number or not math.isfinite(fail_above):
            raise SettingError(f"fail_above must be a number, not {fail_above!r}")
        self._fail_above, self._allowed = fail_above, checked_allowed("allow", allow)

    def failures(self, result: Comparison) -> tuple[Failure, ...]:
        """Every reason for which the processed video fails. It passes if there is none."""
        found = (
            *_poor_score(result, self._fail_above),
            *(Failure(event.type, event_text(event)) for event in result.events),
            *_wrong_sound(result),
            *_missing_parts(result),
        )
        return tuple(failure for failure in found if failure.kind not in self._allowed)


def checked_allowed(name: str, kinds: object) -> frozenset[str]:
    """Raises `SettingError`, whose message starts with `name`."""
    if not isinstance(kinds, Iterable) or isinstance(kinds, str):
        raise SettingError(f"{name} must be a list of names, such as ['unscored'], not {kinds!r}")
    return frozenset(arguments.one_of(name, kind, ALLOWABLE) for kind in kinds)


def _poor_score(result: Comparison, limit: float) -> Iterator[Failure]:
    """At most one failure, for the longest span that is too poor."""
    window = max(result.timeline, key=lambda score: score.vqm, default=None)
    second, second_limit = result.worst_second, limit + _SECOND_MARGIN_VQM
    if result.vqm > limit:
        yield Failure("vqm", f"the whole video is above {limit:g}, with VQM {result.vqm:.3f}")
    elif window and window.vqm > limit:
        yield Failure("vqm", f"the worst window is above {limit:g}, with {score_text(window)}")
    elif second and second.vqm > second_limit:
        yield Failure("vqm", f"one second is above {second_limit:g}, with {score_text(second)}")


def _wrong_sound(result: Comparison) -> Iterator[Failure]:
    """One failure of each kind: for the whole video, or else for the first window that shows it."""
    windows = ((f" at {score.time:.1f} s", score.audio) for score in result.timeline)
    found: dict[str, str] = {}
    for when, audio in ("", result.audio), *windows:
        if audio is None:
            continue
        if audio.is_out_of_step:
            kind = "audio_late" if (audio.offset_ms or 0.0) > 0 else "audio_early"
            found.setdefault(kind, lip_sync_text(audio, when))
        if audio.has_wrong_level:
            change_db = audio.loudness_change_db or 0.0
            kind, word = ("audio_loud", "louder") if change_db > 0 else ("audio_faint", "fainter")
            found.setdefault(kind, f"sound {abs(change_db):.0f} dB {word}{when}")
    return (Failure(kind, detail) for kind, detail in found.items())


def _missing_parts(result: Comparison) -> Iterator[Failure]:
    """A score covers only what both videos have, so one that was cut short can score well."""
    frames_s = _MAX_UNSCORED_FRAMES / float(result.format.fps)
    limits_s = {side: max(limit_s, frames_s) for side, limit_s in _MAX_UNSCORED_S.items()}
    # What precedes an input's first key frame has a negative start, and no player shows it.
    long = [p for p in result.unscored if p.seconds > limits_s[p.input] and p.start >= 0]
    # Another programme is never scored, and fails as the event that it is. Up to a window of
    # the video around it may go unscored too, while the lock is found again.
    others_s = sum((e.end or e.start) - e.start for e in result.events if e.type == _MISMATCH)
    for part in long:
        is_other = part.reason == EVENT_REASONS[_MISMATCH]
        if not is_other or part.seconds > others_s + DEFAULT_WINDOW_S:
            yield Failure("unscored", unscored_text(part))
    left_out_s = (1 - result.coverage) * result.window_s
    if not long and result.coverage < _MIN_COVERAGE and left_out_s > limits_s["reference"]:
        yield Failure("unscored", f"only {result.coverage:.0%} of the overlap could be scored")
