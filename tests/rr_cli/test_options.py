import pytest

from rr_cli.options import parse_pins, thread_count
from rrvqm.errors import SettingError
from rrvqm.geometry import Region
from rrvqm.wire.messages import Pins


def test_pins_are_parsed_from_text():
    pins = parse_pins(["gain = 1", "reframed=true", "valid_region=1, 2, 30, 40"])

    assert pins == Pins(gain=1.0, reframed=True, valid_region=Region(1, 2, 30, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("shift=1", "--pin knows delay_s, .*; it does not know 'shift'"),
        ("shift_x=left", "--pin: Expected `int.*shift_x`"),
        ("valid_region=1,2,3", "--pin valid_region takes TOP,LEFT,BOTTOM,RIGHT"),
        ("valid_region=50,50,10,10", "--pin valid_region is empty; .*"),
    ],
)
def test_a_bad_pin_is_named_by_its_flag(text, message):
    with pytest.raises(SettingError, match=f"^{message}$"):
        parse_pins([text])


def test_a_bad_thread_count_is_named_by_its_flag():
    with pytest.raises(SettingError, match=r"^--threads must be from 1 to 64, not 0$"):
        thread_count(0)
