from fractions import Fraction

from rrvqm.media.diagnostics import Diagnostics
from rrvqm.picture import Frame


def test_a_live_bit_rate_is_of_the_latest_seconds_since_any_break(clip):
    diagnostics = Diagnostics("input", live=True)
    for number in range(15 * 25):
        diagnostics.count_frame(Frame(clip[0], number / 25, Fraction(25)), coded_bytes=number // 25)
    stats = diagnostics.stats()
    assert stats.recent_bitrates_bps == tuple(200 * second for second in range(5, 15))
    assert stats.bitrate_bps == 200 * 10.5
    diagnostics.count_frame(Frame(clip[0], 20.0, Fraction(25), after_break=True), coded_bytes=9000)
    assert (diagnostics.stats().bitrate_bps, diagnostics.stats().recent_bitrates_bps) == (None, ())


def test_warnings_are_logged_once_and_fit_the_wire(caplog):
    diagnostics = Diagnostics("input")
    for topic in [*range(12), 11]:
        diagnostics.warn(str(topic), f"{topic}" * 600)
    assert len(caplog.records) == 12
    assert [len(text) for text in diagnostics.stats().warnings] == [500] * 8
