import math

import msgspec
import pytest

from rrvqm.schema import Audio
from rrvqm.wire import report
from rrvqm.wire.arrays import ArrayOf, array_form

LAYOUTS = {
    report.ReportedScore: "time profile vqm vqm_error parameters cause source_run source_frames "
    "window_s coverage calibration audio",
    report.ReportedCalibration: "delay_s shift_x shift_y gain offset reframed uncertain "
    "delay_ambiguous valid_region cb_gain cb_offset cr_gain cr_offset delay_histogram pinned "
    "warnings geometry framing picture_lost scan ignored",
    report.ReportedAudio: "offset_ms loudness_change_db reason",
    report.ReportedEvent: "type start end detail region never_had_sound",
    report.ReportedSearch: "max_delay_s max_lead_s last_delay_s geometry geometry_failures reason",
}
"""What agents in the field send. A new field may only follow these."""


class LongerAudio(Audio, frozen=True):
    peak_db: float | None = None
    language: str = ""


@array_form(required=3)
class ReportedLongerAudio(ArrayOf[LongerAudio], frozen=True):
    pass


def received(sent, form):
    return msgspec.msgpack.decode(msgspec.msgpack.encode(sent), type=form).result()


@pytest.mark.parametrize("form", LAYOUTS, ids=lambda form: form.__name__)
def test_no_field_changes_its_place_and_any_new_one_is_optional(form):
    required = [field.name for field in msgspec.structs.fields(form) if field.required]
    assert required == LAYOUTS[form].split() == list(form.__struct_fields__[: len(required)])


def test_a_new_field_travels_and_a_peer_may_lack_it():
    audio = LongerAudio(40.0, peak_db=-3.0, language="cy")
    sent = ReportedLongerAudio.of(audio)

    assert received(sent, ReportedLongerAudio) == audio
    assert received(sent, report.ReportedAudio) == Audio(40.0)
    assert received(report.ReportedAudio.of(audio), ReportedLongerAudio) == LongerAudio(40.0)


@pytest.mark.parametrize(
    "sent", [[None, None], [None, None, "", math.nan], [None, None, "", 0.0, "x" * 501]]
)
def test_an_array_is_refused_if_it_is_short_or_a_new_field_is_out_of_bounds(sent):
    with pytest.raises(msgspec.ValidationError):
        received(sent, ReportedLongerAudio)


def test_the_wire_admits_only_the_documented_keywords():
    with pytest.raises(msgspec.ValidationError, match="guessed"):
        received([60.0, 2.0, None, "guessed", 0, ""], report.ReportedSearch)
