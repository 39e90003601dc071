"""A source's own faults, and the batches that it may not send."""

import pytest
from msgspec.structs import replace

from rrvqm.errors import WireError
from rrvqm.geometry import VideoFormat
from rrvqm.model.spec import FeatureSpec
from rrvqm.schema import Event
from rrvqm.session.source import SourceFaultDetector
from rrvqm.wire.messages import Batch, Probe
from rrvqm.wire.packing import CHROMA_POINTS, POINTS
from tests.support.batches import batch_of
from tests.support.signatures import VIDEO, scene, signatures_of
from tests.support.simulation import durable_part

SPEC = FeatureSpec(VIDEO)
MOVING = signatures_of(scene(150))
POINTS_DATA = bytes(3 * POINTS + 2 * CHROMA_POINTS)


def from_one_second(count, **figures):
    """Moving video, in which `count` frames from 1 s on have another motion or peak."""
    signatures = MOVING.copy()
    for name, value in figures.items():
        signatures[name][25 : 25 + count] = value
    return signatures


STILL = from_one_second(125, motion=0)


def fed(signatures, count):
    detector = SourceFaultDetector("run", SPEC)
    detector.feed(batch_of(signatures, 0, count))
    return detector


@pytest.mark.parametrize(
    ("count", "figures", "expected"),
    [
        (45, {"motion": 0}, []),
        (50, {"motion": 0}, [Event("freeze", 1.0, 3.0)]),
        (50, {"motion": 0.02}, [Event("freeze", 1.0, 3.0)]),
        (50, {"motion": 0.05}, []),
        (20, {"peak": 16}, []),
        (25, {"peak": 16}, [Event("black", 1.0, 2.0)]),
        (25, {"peak": 29}, [Event("black", 1.0, 2.0)]),
        (25, {"peak": 30}, []),
        (75, {"peak": 16, "motion": 0}, [Event("black", 1.0, 4.0)]),
    ],
)
def test_two_still_seconds_are_a_freeze_and_one_dark_second_is_black(count, figures, expected):
    batch = batch_of(from_one_second(count, **figures), 0, 150)

    assert [e for e in SourceFaultDetector("run", SPEC).feed(batch) if e.end] == expected


@pytest.mark.parametrize(("count", "until_s"), [(20, 0.76), (60, 0.96), (100, 3.96)])
def test_a_still_picture_is_not_checked_until_it_has_become_a_freeze(count, until_s):
    assert fed(STILL, count).checked_until_s == pytest.approx(until_s)


def test_a_lost_signal_takes_over_from_a_freeze():
    detector = fed(STILL, 101)
    assert not detector.no_signal

    events = detector.feed(Batch(2, 6.0, silent_since_s=4.0))
    assert set(events) == {Event("freeze", 1.0, 4.0), Event("signal_lost", 4.0)}
    assert detector.no_signal


def test_the_last_batch_ends_what_is_open():
    assert fed(STILL, 100).feed(Batch(2, 5.0, end=True)) == [Event("freeze", 1.0, 5.0)]


def test_another_server_goes_on_timing_a_still_picture():
    detector = SourceFaultDetector("run", SPEC, fed(STILL, 60).snapshot())

    assert detector.feed(batch_of(STILL, 60, 90, seq=2)) == [Event("freeze", 1.0)]


@pytest.mark.parametrize(("kind", "figures"), [("freeze", {"motion": 0}), ("black", {"peak": 16})])
@pytest.mark.parametrize("stored", [100, 125])
def test_an_open_event_outlives_the_working_state_and_ends_with_its_fault(kind, figures, stored):
    signatures = from_one_second(100, **figures)
    detector = SourceFaultDetector("run", SPEC, durable_part(fed(signatures, stored).snapshot()))
    (event,) = detector.feed(batch_of(signatures, stored, 150, seq=2))

    assert event == Event(kind, 1.0, pytest.approx(5.0, abs=0.1))


@pytest.mark.parametrize("video", [VIDEO, VideoFormat(640, 360, (25, 1))], ids=str)
def test_a_new_run_ends_the_old_ones_events_and_reports_another_format(video):
    detector = SourceFaultDetector("next", FeatureSpec(video), fed(STILL, 101).snapshot())
    ended, *others = detector.feed(Batch(1, 9.0))

    assert ended == Event("freeze", 1.0, 4.0)
    assert [event.type for event in others] == ([] if video == VIDEO else ["format_changed"])


def test_an_agent_without_a_spec_has_no_signal_and_may_send_no_video():
    detector = SourceFaultDetector("run", None)

    assert detector.no_signal
    with pytest.raises(WireError, match="must start a new run"):
        detector.feed(batch_of(MOVING, 0, 5))


def second_batch(*probed, first=10, data=POINTS_DATA):
    return batch_of(MOVING, first, 20, seq=2, probes=tuple(Probe(n, data) for n in probed))


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (replace(second_batch(), seq=1), "batch 1 is out of order"),
        (second_batch(first=9), "frame 9 is out of order"),
        (second_batch(20), "probe of frame 20"),
        (second_batch(12, 12), "probe of frame 12"),
        (second_batch(12, data=b"short"), "a probe has 5 bytes"),
    ],
)
def test_a_bad_batch_is_refused_and_changes_nothing(bad, message):
    detector = fed(MOVING, 10)
    before = detector.snapshot()

    with pytest.raises(WireError, match=message):
        detector.feed(bad)
    assert detector.snapshot() == before
    assert detector.feed(second_batch(12, 19)) == []
