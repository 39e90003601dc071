from dataclasses import fields

import pytest
from msgspec.structs import replace

from rrvqm.model.pooling import DAMAGE_COLUMNS, DAMAGE_ROWS
from rrvqm.schema import Audio, Calibration, Event, LockSearch
from rrvqm.session.reports import read_score, report_score
from rrvqm.sound.status import SoundStatus
from rrvqm.stills.evidence import ScoredFrame
from rrvqm.wire import report
from tests.support import hostile


@pytest.mark.parametrize(
    ("reported", "names"),
    [
        (report.ReportedCalibration, Calibration.__struct_fields__),
        (report.ReportedAudio, Audio.__struct_fields__),
        (report.ReportedEvent, Event.__struct_fields__),
        (report.ReportedSearch, LockSearch.__struct_fields__),
        (report.ReportedSound, tuple(field.name for field in fields(SoundStatus))),
        (report.ReportedFrame, ScoredFrame._fields),
    ],
)
def test_the_wire_has_every_field_of_a_result_in_its_place(reported, names):
    assert reported.__struct_fields__ == names


def test_a_score_comes_back_whole():
    score = replace(hostile.conversation(b"\x01")[-1], audio=Audio(120.0, -3.0))
    assert score.vqm_error and read_score(report_score(score)) == score
    assert report.DAMAGE_BYTES == DAMAGE_ROWS * DAMAGE_COLUMNS


def test_a_text_that_is_too_long_for_the_wire_is_cut():
    assert (
        report.ReportedEvent.of(Event("overlay", 1.0, detail="x" * 900)).result().detail
        == "x" * 500
    )
