"""The faults of a receiver that has no lock."""

from dataclasses import replace

import pytest

from rrvqm.detection.event_log import EventLog
from rrvqm.detection.mismatch import Unaligned, detect_mismatch
from tests.support.signatures import scene, signatures_of

SOURCE = scene(500)
BLACK = 0 * SOURCE + 16
OTHER_PROGRAMME = Unaligned(
    received=signatures_of(scene(75, seed=5), 17.0),
    source=signatures_of(SOURCE),
    source_fps=25.0,
    source_steady_since_s=0.0,
    source_seen_until_s=20.0,
    now_s=20.0,
    last_delay_s=1.0,
    max_delay_s=60.0,
    video_ended=False,
    damaged=False,
    plausible=False,
)


def faults(since_s=14.0, **changes):
    event_log = EventLog()
    detect_mismatch(replace(OTHER_PROGRAMME, **changes), since_s, event_log)
    return {event.type: event.start for event in event_log.open.values()}


def test_five_seconds_without_a_match_are_a_mismatch_from_their_start():
    assert faults(since_s=15.5) == {}
    assert faults(since_s=14.0) == {"content_mismatch": 14.0}


@pytest.mark.parametrize(
    "explanation",
    [
        {"damaged": True},
        {"plausible": True},
        {"video_ended": True},
        {"source_steady_since_s": 15.0},
        {"source_seen_until_s": 16.0},
    ],
    ids=lambda explanation: next(iter(explanation)),
)
def test_nothing_is_raised_while_something_else_explains_it(explanation):
    assert faults(**explanation) == {}


def test_black_is_the_receivers_own_only_if_the_source_has_none_as_long():
    received, dipping, dark = signatures_of(BLACK[:75], 17.0), SOURCE.copy(), SOURCE.copy()
    dipping[100:120], dark[100:200] = 16, 16

    assert faults(received=received) == {"black": 17.0}
    assert faults(received=received, source=signatures_of(dipping)) == {"black": 17.0}
    assert faults(received=received, source=signatures_of(dark)) == {}
