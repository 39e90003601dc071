import pytest

from rrvqm.parametric.expected import expect
from rrvqm.parametric.scope import FORMATS
from rrvqm.wire.messages import InputStats

SD = FORMATS["sd"]


def test_ffmpegs_codec_name_and_a_sad_give_the_2010_models_vqm():
    # At SAD 4.52, equation 7 gives v4 = 0.90786 Mb/s, where MPEG-2 is at MOS 3.
    expected = expect(InputStats(SD, "mpeg2video", bitrate_bps=907_860), 4.52, SD)
    assert expected.expected_vqm == pytest.approx(0.5, abs=1e-4)
    assert expected.excess(0.7) == pytest.approx(0.2, abs=1e-4)
    assert (expected.extrapolated, expected.reason) == (False, None)


def test_all_low_motion_counts_as_the_top_of_its_class():
    still, low, top, medium = (
        expect(InputStats(SD, "h264", bitrate_bps=300e3), s) for s in (0, 1, 2, 2.1)
    )
    assert still == low == top and top.expected_vqm < medium.expected_vqm


def test_a_few_starved_seconds_count_for_more_than_their_bits():
    def at(*rates):
        stats = InputStats(
            SD, "mpeg2", bitrate_bps=sum(rates) / len(rates), recent_bitrates_bps=rates
        )
        return expect(stats, 3.0).expected_vqm

    assert at(*[1.5e6, 0.5e6] * 4) == pytest.approx(at(1e6))
    assert at(*[4e6] * 4, *[0.0] * 4) > at(0.0001e6) / 2 > 2 * at(2e6)


def test_a_scaled_rendition_is_flagged():
    expected = expect(InputStats(FORMATS["cif"], "h264", bitrate_bps=500e3), 3.0, SD)
    assert expected.extrapolated and "size" in expected.reason


@pytest.mark.parametrize(
    ("stats", "sad", "named"),
    [
        (None, 3.0, "input"),
        (InputStats(), 3.0, "input"),
        (InputStats(SD, "h264"), 3.0, "bit rate"),
        (InputStats(SD, "h264", bitrate_bps=0), 3.0, "bit rate"),
        (InputStats(SD, "h264", bitrate_bps=2e6), None, "motion"),
        (InputStats(SD, "h264", bitrate_bps=2e6), 1e12, "motion"),
        (InputStats(SD, "rawvideo", bitrate_bps=1e12), 3.0, "rawvideo"),
    ],
)
def test_what_is_missing_is_named(stats, sad, named):
    expected = expect(stats, sad)
    assert expected.expected_vqm is None and expected.excess(0.3) is None
    assert named in expected.reason
