"""The fuzzer's targets on seeded input. Each raises if anything but `WireError` comes out."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rrvqm.geometry import Geometry
from rrvqm.wire.messages import Pins
from tests.support import hostile
from tests.support.chain_trials import play
from tests.support.letterboxed_traffic import SCANS, letterboxed


def test_the_targets_reach_real_work_when_nothing_is_corrupted():
    assert len(hostile.conversation(b"")) >= 4
    assert hostile.guidance(b"") >= 3
    assert hostile.relays(b"") >= 4 and hostile.reports(b"") >= 4
    assert hostile.stills(b"") == []
    assert hostile.sound(b"")[-1].audio is not None


@pytest.mark.parametrize(
    "target", sorted(hostile.TARGETS.keys() - hostile.GEOMETRY_TARGETS - {"sound"})
)
@given(data=st.binary(min_size=64, max_size=128))
def test_hostile_input_is_taken_or_refused(target, data):
    hostile.TARGETS[target](data)


@pytest.mark.parametrize("scan", range(len(SCANS)))
def test_the_geometry_targets_reach_real_work_when_nothing_is_corrupted(scan):
    slices, fits = hostile.geometry_guidance(bytes([scan]))
    assert slices >= 10 and fits
    assert hostile.geometry_findings(bytes([scan]))[-1].calibration.framing == "letterboxed"


@pytest.mark.parametrize("target", [*hostile.GEOMETRY_TARGETS, "sound"])
@settings(max_examples=15)
@given(data=st.binary(min_size=64, max_size=128))
def test_hostile_geometry_or_sound_is_taken_or_refused(target, data):
    hostile.TARGETS[target](data)


@pytest.mark.parametrize(
    "geometry",
    [
        Geometry(70.0, 80.0, 71.0, 81.0),
        Geometry(-16384.0, -16384.0, 24576.0, 24576.0),
        Geometry(5000.0, 5000.0, 5144.0, 5176.0),
        Geometry(-500.0, -500.0, -356.0, -324.0),
    ],
    ids=["tiny", "huge", "beyond the frame", "before the frame"],
)
def test_an_absurd_pinned_geometry_gives_no_score(geometry):
    assert play(letterboxed(SCANS[0]), pins=Pins(geometry=geometry)).scores == []
