import pytest

from rrvqm.errors import SettingError
from rrvqm.units import parse_bitrate


@pytest.mark.parametrize("text", ["1500000", "1500k", "1.5M", " 1.5 Mb/s ", "1500 kbps", "1.5e6"])
def test_a_bit_rate_may_be_written_in_many_ways(text):
    assert parse_bitrate(text, "--budget") == 1_500_000


@pytest.mark.parametrize("text", ["", "0", "-1k", "1.2.3M", "fast", "1e999", "2 MHz"])
def test_anything_else_is_refused_with_the_flags_name(text):
    with pytest.raises(SettingError, match="--budget must be a bit rate"):
        parse_bitrate(text, "--budget")
